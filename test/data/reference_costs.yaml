# The mean stage cost of each file of plants/ under local nonlinear MPC by IPOPT, without noise.
# These came with the plants.
given:
  four_tanks: 0.007023
  reactor: 0.000628
  masses: 2.942
  passive_tanks: 0.5809
  springs: 2.872
  platoon: 10.29
# benchmarks/published.py measures these afresh.
measured:
  nine_bus: 0.7673
  canal: 0.01451
  five_rooms: 0.05699
  recycle: 4.981
