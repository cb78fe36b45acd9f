* Meet three months of demand from regular hours, overtime and stock.
NAME planning
ROWS
 N cost
 E january
 E february
 E march
COLUMNS
 regular_jan cost 10 january 1
 regular_feb cost 10 february 1
 regular_mar cost 10 march 1
 overtime_jan cost 15 january 1
 overtime_feb cost 15 february 1
 overtime_mar cost 15 march 1
 stock_jan cost 2 january -1
 stock_jan february 1
 stock_feb cost 2 february -1
 stock_feb march 1
RHS
 demand january 70 february 110
 demand march 150
BOUNDS
 UP capacity regular_jan 100
 UP capacity regular_feb 100
 UP capacity regular_mar 100
 UP capacity overtime_jan 40
 UP capacity overtime_feb 40
 UP capacity overtime_mar 40
ENDATA
