// The plate_*.msh files are Gmsh 4.15's own output for this geometry:
//   gmsh -2 plate.geo -format msh22 -bin -o plate_22_binary.msh
//   gmsh -2 plate.geo -format msh41 -bin -part 2 -save_parametric -o plate_41_binary.msh
//   gmsh -2 plate.geo -format msh41 -save_all -o plate_41_ascii.msh
Point(1) = {0, 0, 0, 2}; Point(2) = {1, 0, 0, 2}; Point(3) = {3, 0, 0, 2};
Point(4) = {3, 1, 0, 2}; Point(5) = {1, 1, 0, 2}; Point(6) = {0, 1, 0, 2};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {7, -4, -3, -2}; Plane Surface(2) = {2};  // clockwise
Physical Surface("hard steel", 1) = {1};
Physical Surface(2) = {2};
Physical Surface("whole", 3) = {1, 2};
Physical Curve("floor", 1) = {1, -2};
Physical Curve(5) = {2, 3};
Physical Curve("seam", 6) = {7};
Physical Point("corner", 9) = {1};
