g3 1 1 0	# problem cans
 3 2 1 1 0 	# vars, constraints, objectives, ranges, eqns
 2 1 0 0 0 0	# nonlinear constrs, objs; ccons: lin, nonlin, nd, nzlb
 0 0	# network constraints: nonlinear, linear
 3 3 3 	# nonlinear vars in constraints, objectives, both
 0 0 0 1	# linear network variables; functions; arith, flags
 0 0 1 0 0 	# discrete variables: binary, integer, nonlinear (b,c,o)
 5 3 	# nonzeros in Jacobian, obj. gradient
 6 6	# max name lengths: constraints, variables
 0 0 0 0 0	# common exprs: b,c,o,c1,o1
C0	#volume
o2	#*
o2	#*
o2	#*
n3.125
v2	#count
o5	#^
v0	#radius
n2
v1	#height
C1	#shape
o3	# /
v1	#height
v0	#radius
O0 0	#metal
o2	#*
o2	#*
o2	#*
n6.25
v2	#count
v0	#radius
o0	#+
v0	#radius
v1	#height
x1	# initial guess
0 4	#radius
r	#2 ranges (rhs's)
2 1000	#volume
0 2.5 4	#shape
b	#3 bounds (on variables)
0 1 10	#radius
0 1 12	#height
0 2 6	#count
k2	#intermediate Jacobian column lengths
2
4
J0 3	#volume
0 0
1 0
2 0
J1 2	#shape
0 0
1 0
G0 3	#metal
0 0
1 0
2 0
