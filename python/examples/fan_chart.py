"""Draw the life expectancy of Dutch men, past and projected: the picture in the README.

    MORTCORE_DATA=/path/to/data python python/examples/fan_chart.py docs/forecast.png

The folder holds the Human Mortality Database's files for the Netherlands in hmd-2025/NLD.
"""

import argparse
import os
from pathlib import Path

import mortcore as mc


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw the life expectancy of Dutch men.")
    parser.add_argument("picture", type=Path, help="the file to write: .png, .svg or .pdf")
    picture = parser.parse_args().picture
    if "MORTCORE_DATA" not in os.environ:
        parser.error("set MORTCORE_DATA to the folder that holds hmd-2025/NLD")

    data = mc.read_hmd(Path(os.environ["MORTCORE_DATA"], "hmd-2025", "NLD"), sex="male")
    forecast = mc.Ensemble().fit(data.select(years=(1970, None))).forecast(30)
    figure = forecast.plot("expectancy", ages=65)

    figure.set_size_inches(8.4, 3.1)
    title = "Life expectancy of Dutch men at 65. Data: Human Mortality Database"
    figure.suptitle(title, x=0.01, ha="left", weight="bold")
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main()
