format: 2
name: networks
description: From 9 to 100 states, judged by the radius along rays.
cases:
  - problem: oscillators-20
    tags: [composed]
    expect: {min_radius_percent: 80, min_volume: 1e10}
  - problem: diffusion-100
    tags: [composed]
    expect: {min_radius_percent: 76, min_volume: 3.37e25}
  - problem: machines-20
    tags: [composed]
    expect: {min_radius_percent: 87}
  - problem: dense-30
    tags: [dense]
    expect: {min_radius_percent: 89}
  - problem: shear-flow-9
    tags: [dense]
    expect: {min_radius_percent: 54}
