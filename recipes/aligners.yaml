# The baseline with each aligner, in one table. The report has their times.
defaults:
  - baseline
  - _self_

variants:
  symmetric: {aligner: {name: regularized}}
  f2c: {aligner: {name: regularized, constraint: f2c}}
  f2f: {aligner: {name: regularized, constraint: f2f}}
  c2c: {aligner: {name: regularized, constraint: c2c}}
  f2c_matching: {aligner: {name: regularized, constraint: f2c_matching}}
  unsupervised: {aligner: {name: recurrent}}
  supervised: {aligner: {name: recurrent, supervised: true}}
  itg: {aligner: {name: itg}}
  merged: {aligner: {name: merged}}
