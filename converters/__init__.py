"""TFLite, ONNX, C and Android outputs."""
