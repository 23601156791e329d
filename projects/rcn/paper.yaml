method: rcn
citation: "Wei, Li, Zhang, Liu, Xiong, Yuan, Li, Lin and Liu (2019). Atrial Fibrillation Detection by the Combination of Recurrence Complex Network and Convolution Neural Network."
databases: [afdb]
records_with_signal: 23
split: patient
test_share: 0.35
test_patients: 8  # the other 15 are all trained on
published:  # after a vote of 21 beats, and then beat by beat; both on balanced classes
  sensitivity: 0.9428
  specificity: 0.9491
  accuracy: 0.9459
  unsmoothed_sensitivity: 0.8918
  unsmoothed_specificity: 0.7237
  unsmoothed_accuracy: 0.8077
sweeps:
  - kernel: [5, 9, 13, 17]
  - {maps_1: [3, 6, 9, 12], maps_2: [3, 6, 9, 12]}
  - vote_beats: [13, 15, 17, 19, 21]
  - classifier: [cnn, svm, knn]
