"""What every part needs of the machine: errors, notices, ranks, threads, compilation and PETSc's options."""
