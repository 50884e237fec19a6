"""A trained network as a file: ours, the shipped ones, and ONNX."""
