// A plate with three holes. To mesh it again: gmsh -2 plate.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Disk(2) = {0.5, 0.55, 0, 0.2};
Disk(3) = {1.15, 0.3, 0, 0.12};
Disk(4) = {1.55, 0.65, 0, 0.16};
BooleanDifference(5) = {Surface{1}; Delete;}{Surface{2:4}; Delete;};
holes() = Curve In BoundingBox{0.1, 0.1, -1, 1.9, 0.9, 1};
rim() = Abs(Boundary{Surface{5};});
rim() -= holes();
Physical Curve("rim") = rim();
Physical Curve("holes") = holes();
Physical Surface("plate") = {5};
Mesh.MeshSizeMax = 0.06;
Mesh.MeshSizeFromCurvature = 40;
