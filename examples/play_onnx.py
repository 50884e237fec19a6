"""Play Connect 4 from an exported agent, with ONNX Runtime and NumPy alone.

sparring export runs/connect4 connect4.onnx
python examples/play_onnx.py connect4.onnx 4453
"""

import json
import os
import sys

import numpy as np

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
import onnxruntime

session = onnxruntime.InferenceSession(sys.argv[1], providers=["CPUExecutionProvider"])
about = {key: json.loads(text) for key, text in session.get_modelmeta().custom_metadata_map.items()}
if not about["game"].startswith("connect4") or about["planes"] != "default":
    sys.exit("this example knows only Connect 4's default planes")

# As about["planes_meaning"] says: own stones, the opponent's, and where each move lands. Row 0 is the top.
planes = np.zeros(about["planes_shape"], np.float32)
_, height, width = planes.shape
moves, filled = "".join(sys.argv[2:]), np.zeros(width, int)
for number, move in enumerate(moves):
    column = about["action_names"].index(move)
    filled[column] += 1
    planes[(len(moves) - number) % 2, height - filled[column], column] = 1
legal = filled < height
planes[2, (height - 1 - filled)[legal], legal.nonzero()] = 1

outputs = dict(zip(about["outputs"], session.run(about["outputs"], {"planes": planes[None]}), strict=True))
preferences = outputs.get("policy", outputs.get("action_values"))[0]  # not masked
print(about["action_names"][np.where(legal, preferences, -np.inf).argmax()])
