"""Draw the README's chart from its table of speeds: ``python -m benchmarks.chart``."""

import re
from pathlib import Path

from matplotlib.figure import Figure

ROOT = Path(__file__).parent.parent

rows = re.findall(r"^\| (.+) \| .+ \| (.+) \| ([\d.]+) \|$", (ROOT / "README.md").read_text(), re.M)
rows.sort(key=lambda row: float(row[2]))
figure = Figure(figsize=(9, 0.3 * len(rows) + 0.5), layout="constrained")
axes = figure.subplots()
bars = axes.barh(
    [row[0].replace("`", "") for row in rows], [float(row[2]) - 1 for row in rows], left=1
)
axes.bar_label(bars, [f" {ratio}x {peer.replace('`', '')}" for _, peer, ratio in rows], fontsize=9)
axes.set(xscale="log", xlim=(1, 1e5), xlabel="times as fast as the peer")
axes.set_xticks([1, 10, 100, 1000], ["1", "10", "100", "1000"])
axes.tick_params(labelsize=9, which="both", bottom=False, left=False)
axes.spines[["top", "right"]].set_visible(False)
figure.savefig(ROOT / "docs" / "pictures" / "speed.png")
