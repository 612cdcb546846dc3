"""Both models' curves and current maps for junction_bar.toml, with holes and with electrons under its gate.

It takes about a minute, and writes junction_curves.png and junction_maps.png into the current folder.
"""

from pathlib import Path

import numpy as np

import tmf

PEAK = 0.22  # T, at which the orbits' radius is 0.4 µm


def main() -> None:
    """Draw the two figures."""
    device = tmf.read_device(Path(__file__).with_name("junction_bar.toml"))
    result = tmf.compare(device, np.linspace(0, 0.5, 41), gates={"right": [-6e11, 6e11]}, rays=50_000)
    tmf.plot.comparison(result).savefig("junction_curves.png", dpi=110)

    waves = tmf.quantum.current_map(device, PEAK, "injector")
    rays = tmf.classical.current_map(device, PEAK, "injector")
    tmf.plot.current_maps(waves, rays).savefig("junction_maps.png", dpi=110)


if __name__ == "__main__":
    main()
