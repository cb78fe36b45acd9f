\Problem name: 
\ Constraint _low stands for "-low"
\ Constraint high,_too stands for "high, too"
Minimize
 obj: + 1 x0 + 1 x1
Subject To
 _low: + 1 x0 + 1 x1 >= 3
 high,_too: + 1 x0 + 1 x1 <= 1
Bounds
End
