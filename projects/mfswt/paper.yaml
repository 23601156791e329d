method: mfswt
citation: "Xu, Wei, Ma, Luo, Zhang and Liu (2018). Atrial Fibrillation Beat Identification Using the Combination of Modified Frequency Slice Wavelet Transform and Convolution Neural Networks."
databases: [afdb]
records_with_signal: 23
split: paper  # its five folds of records on afdb; on other data, held-out patients
published: {sensitivity: 0.7496, specificity: 0.8641, accuracy: 0.8107, auroc: 0.88}
sweeps:
  - epochs: [5, 10, 15, 20]
