"""A whole letter's figures, in physical units: `python examples/letter.py [EPISODES]`.

They are written in the folder `letter`, where `pdflatex letter.tex` sets them in two columns. Each
has its data, its tables and a caption beside it. A second run plays only what the first did not.
"""

import sys
from pathlib import Path

import ma_gym

OUT = Path("letter")
SCENARIO = {
    "num_antennas": 8,
    "num_users": 4,
    "num_tx_paths": 6,
    "num_rx_paths": 6,
    "tx_region": 3,  # wavelengths along each side
    "rx_region": 3,
    "max_power_dbm": 10,
    "noise_power_dbm": -94,  # −174 dBm/Hz over 20 MHz, and a noise figure of 7 dB
}
CHANNELS = {
    "channels": "rayleigh",
    "channel_options": {"carrier_ghz": 5, "nearest": 20, "farthest": 100},  # users' metres
}
SCHEMES = {
    "search": "MA at both ends",
    "search,beamforming=zf": "MA at both ends, ZF",
    "search,movable=tx": "MA at the BS",
    "search,movable=rx": "MA at the users",
    "fpa": "FPA",
    "fpa,beamforming=zf": "FPA, ZF",
}
SOLVERS = {"search": "Search", "alternating": "Alternating", "pso": "Particle swarm"}
SWEEPS = {
    "power": {"max_power_dbm": [0, 5, 10, 15, 20]},
    "antennas": {"num_antennas": [4, 6, 8, 10, 12]},
    "paths": {"num_tx_paths+num_rx_paths": [2, 4, 6, 8, 10]},
    "region": {"tx_region+rx_region": [2, 3, 4, 5]},
    "angle_error": {"angle_error": [0, 0.05, 0.1, 0.15, 0.2]},
}
CAPTIONS = {
    "power/figure_sweep": "Sum rate against the transmit power.",
    "antennas/figure_sweep": "Sum rate against the number of antennas.",
    "paths/figure_sweep": "Sum rate against the number of paths.",
    "region/figure_sweep": "Sum rate against the size of all regions.",
    "solvers/figure_convergence": "Convergence. Each solver's iteration has its own cost.",
    "layout": "The optimized positions for one channel.",
    "power/figure_user_rates": "Distribution of the users' rates.",
    "angle_error/figure_sweep": "Sum rate against the error of the estimated directions.",
}


def main(episodes: int = 100) -> None:
    # With csi_period=0, the layout and the beams come from one estimate, as papers assume.
    common = {"episodes": episodes, "csi_period": 0, **SCENARIO, **CHANNELS}
    for name, axis in SWEEPS.items():
        run = OUT / "runs" / name
        ma_gym.sweep(list(SCHEMES), axis, out=run, reference="fpa", **common)
        point = {key: SCENARIO[key] for key in axis if key in SCENARIO}  # for the users' rates
        # The users' distances widen all bars alike, so the tables' paired intervals say more.
        ma_gym.report(run, OUT / name, labels=SCHEMES, at=point, intervals=False)

    solved = ma_gym.evaluate(list(SOLVERS), out=OUT / "runs" / "solvers", **common)
    ma_gym.report(OUT / "runs" / "solvers", OUT / "solvers", labels=SOLVERS, intervals=False)

    scenario = ma_gym.Scenario(**SCENARIO)
    (channel,) = ma_gym.draw_channels(1, scenario=scenario, **CHANNELS)  # that of episode 0
    ends = solved.final_states["search"]
    layout = ma_gym.plot_layout(channel, scenario, ends.tx_positions[0], ends.rx_positions[0])
    layout.savefig(OUT / "layout.pdf")

    lines = [r"\documentclass[journal]{IEEEtran}", r"\usepackage{graphicx}", r"\begin{document}"]
    for file, caption in CAPTIONS.items():
        lines.append(rf"\begin{{figure}}[!t]\centering\includegraphics{{{file}}}")
        lines.append(rf"\caption{{{caption}}}\end{{figure}}")
    (OUT / "letter.tex").write_text("\n".join([*lines, r"\end{document}", ""]), "utf-8")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
