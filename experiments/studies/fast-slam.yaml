name: fast-slam
description: >-
  A robot drives a circle and maps its landmarks: FastSLAM 1.0 and 2.0 against the Kalman filter of
  the whole map, and SIR, which cannot find a map by chance.
seed: 1
replicates: 50
model: {name: slam}
data: {T: 60}
methods:
  - {name: kalman}
  - {name: sir}
  - {name: fast_slam, label: fast_slam_1, proposal: prior}
  - {name: fast_slam, label: fast_slam_2}
grid:
  landmarks: [3, 12]
  particles: [50, 500]
