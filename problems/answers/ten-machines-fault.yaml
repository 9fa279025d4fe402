description: >
  Ten machines on a strong grid, tied in a ring with two cross lines. A fault takes the voltage at
  the first to a tenth. The numbers were drawn at random.
parameters: {V: 1}
definitions:
  L1_2: 0.45*V*sin(d1 - d2)
  L2_3: 0.43*sin(d2 - d3)
  L3_4: 0.3*sin(d3 - d4)
  L4_5: 0.24*sin(d4 - d5)
  L5_6: 0.34*sin(d5 - d6)
  L6_7: 0.33*sin(d6 - d7)
  L7_8: 0.37*sin(d7 - d8)
  L8_9: 0.31*sin(d8 - d9)
  L9_10: 0.39*sin(d9 - d10)
  L10_1: 0.23*V*sin(d10 - d1)
  L1_5: 0.3*V*sin(d1 - d5)
  L3_8: 0.25*sin(d3 - d8)
dynamics:
  - d1' = 100*pi*w1
  - 2*6.8*w1' = 0.59 - 1.29*V*sin(d1) - L1_2 + L10_1 - L1_5 - 25*w1
  - d2' = 100*pi*w2
  - 2*3.8*w2' = 0.84 - 1.35*sin(d2) + L1_2 - L2_3 - 10*w2
  - d3' = 100*pi*w3
  - 2*6.3*w3' = 0.62 - 1.72*sin(d3) + L2_3 - L3_4 - L3_8 - 20*w3
  - d4' = 100*pi*w4
  - 2*3.6*w4' = 0.89 - 1.56*sin(d4) + L3_4 - L4_5 - 13*w4
  - d5' = 100*pi*w5
  - 2*5.1*w5' = 0.71 - 1.36*sin(d5) + L4_5 - L5_6 + L1_5 - 19*w5
  - d6' = 100*pi*w6
  - 2*3.5*w6' = 0.63 - 1.29*sin(d6) + L5_6 - L6_7 - 14*w6
  - d7' = 100*pi*w7
  - 2*5.8*w7' = 0.61 - 1.28*sin(d7) + L6_7 - L7_8 - 13*w7
  - d8' = 100*pi*w8
  - 2*6.4*w8' = 0.74 - 1.35*sin(d8) + L7_8 - L8_9 + L3_8 - 22*w8
  - d9' = 100*pi*w9
  - 2*4.7*w9' = 0.63 - 1.43*sin(d9) + L8_9 - L9_10 - 11*w9
  - d10' = 100*pi*w10
  - 2*6.8*w10' = 0.77 - 1.59*sin(d10) + L9_10 - L10_1 - 26*w10
equilibrium:
  d1: 0.5106
  d2: 0.5856
  d3: 0.4452
  d4: 0.5721
  d5: 0.5407
  d6: 0.5156
  d7: 0.5081
  d8: 0.5357
  d9: 0.4775
  d10: 0.5007
constraints:
  - -pi < d1 < pi
  - -pi < d2 < pi
  - -pi < d3 < pi
  - -pi < d4 < pi
  - -pi < d5 < pi
  - -pi < d6 < pi
  - -pi < d7 < pi
  - -pi < d8 < pi
  - -pi < d9 < pi
  - -pi < d10 < pi
fault:
  during: {V: 0.1}
