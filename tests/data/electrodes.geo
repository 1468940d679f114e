// gmsh -3 electrodes.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Box(2) = {1, 0, 0, 1, 1, 1};
Coherence;
Point(100) = {5, 5, 5};
e = 1e-3;
Physical Volume("anode") = {1};
Physical Volume("rock") = {2};
Physical Surface("far end") = Surface In BoundingBox{2 - e, -e, -e, 2 + e, 1 + e, 1 + e};
Physical Curve("wire") = Curve In BoundingBox{2 - e, -e, -e, 2 + e, e, 1 + e};
Physical Point("tip") = Point In BoundingBox{2 - e, 1 - e, 1 - e, 2 + e, 1 + e, 1 + e};
Physical Point("loose") = {100};
MeshSize{:} = 2;
