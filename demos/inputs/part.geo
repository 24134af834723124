// The mesh of demos/part.toml:  gmsh -2 demos/inputs/part.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Rectangle(2) = {1, 0, 0, 2, 1};
Disk(3) = {2.3, 0.5, 0, 0.2};
BooleanDifference(4) = {Surface{2}; Delete;}{Surface{3}; Delete;};
BooleanFragments{Surface{1, 4}; Delete;}{}  // so that the two materials share their nodes

Physical Surface("laminate") = {1};
Physical Surface("metal") = {4};
Physical Curve("driven") = Curve In BoundingBox{-0.01, -0.01, -1, 0.01, 1.01, 1};
Physical Curve("open") = Curve In BoundingBox{2.99, -0.01, -1, 3.01, 1.01, 1};

Mesh.MeshSizeMax = 0.11;
Mesh.ElementOrder = 2;
