NAME          shop
OBJSENSE
    MAX
ROWS
 N  obj
 L  shelf
COLUMNS
    tea       obj       3
    tea       shelf     1
    jam       obj       2
    jam       shelf     1
RHS
    RHS1      shelf     10
BOUNDS
 UP BND1      tea       4
ENDATA
