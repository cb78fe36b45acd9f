NAME          two words
ROWS
 N  obj
 G  row 1
COLUMNS
    my x      obj       1
    my x      row 1     1
    a $b      obj       2
    a $b      row 1     1
RHS
    RHS1      row 1     3
BOUNDS
 UP BND1      my x      2
 UP BND1      a $b      2
ENDATA
