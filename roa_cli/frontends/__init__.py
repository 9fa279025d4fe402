"""Reading what users write, such as YAML, tables, SymPy and ONNX, into the text that
`model/` takes.
"""
