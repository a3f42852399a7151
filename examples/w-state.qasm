OPENQASM 2.0;
include "qelib1.inc";
qreg q[3];

ry(1.9106332362) q[1];  // a third of the probability stays in |000>
ch q[1], q[2];          // |000> + |010> + |011>
cx q[1], q[0];
cx q[2], q[1];          // |000> + |110> + |101>
x q[0];
