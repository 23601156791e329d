method: ss_swt
citation: "Zhang, He, Dai, Xu and Wang (2020). SS-SWT and SI-CNN: An Atrial Fibrillation Detection Framework for Time-Frequency ECG Signal."
databases: [afdb]
records_with_signal: 23
split: segment
test_share: 0.2
validation_share: 0.125  # of the rest, which makes 7:1:2
published: {sensitivity: 0.9903, specificity: 0.9935, accuracy: 0.9923}
sweeps:
  - dropout: [0.1, 0.2, 0.25, 0.3, 0.4]
  - batch_size: [64, 128, 256, 512, 1024]
