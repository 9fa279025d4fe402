description: >
  A quadrotor that climbs to a height of 1 m. The numbers are ARCH-COMP's. The height must stay under
  1.4 m, be above 0.9 m after 1 s, and end within 0.02 m of its target.
parameters: {W: 0.4, g: 9.81, m: 1.4, Jx: 0.054, Jy: 0.054, Jz: 0.104}
definitions:
  thrust: m*g - 10*(h - 1) + 3*w
  turn: q*sin(phi) + r*cos(phi)
  down: v*sin(phi) + w*cos(phi)
  ahead: u*cos(theta) + down*sin(theta)
  across: v*cos(phi) - w*sin(phi)
dynamics:
  north: ahead*cos(psi) - across*sin(psi)
  east: ahead*sin(psi) + across*cos(psi)
  h: u*sin(theta) - down*cos(theta)
  u: r*v - q*w - g*sin(theta)
  v: p*w - r*u + g*cos(theta)*sin(phi)
  w: q*u - p*v + g*cos(theta)*cos(phi) - thrust/m
  phi: p + turn*tan(theta)
  theta: q*cos(phi) - r*sin(phi)
  psi: turn/cos(theta)
  p: ((Jy - Jz)*q*r - phi - p)/Jx
  q: ((Jz - Jx)*p*r - theta - q)/Jy
  r: (Jx - Jy)*p*q/Jz
constraints: [h < 1.4, "where(t > 1, h - 0.9, 1) > 0"]
require:
  starts: [-W <= north <= W, -W <= east <= W, -W <= h <= W, -W <= u <= W, -W <= v <= W, -W <= w <= W,
    phi = 0, theta = 0, psi = 0, p = 0, q = 0, r = 0]
  settles: [0.98 <= h <= 1.02]
  within: 5
  until: 5
