"""Draw a fan chart of Swedish male mortality: the picture in the README.

    MORTCORE_DATA=/path/to/data python python/examples/fan_chart.py docs/forecast.png

The folder holds the Human Mortality Database's files for Sweden in hmd/SWE.
"""

import argparse
import os
from pathlib import Path

import mortcore as mc


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw a fan chart of Swedish male mortality.")
    parser.add_argument("picture", type=Path, help="the file to write: .png, .svg or .pdf")
    picture = parser.parse_args().picture
    if "MORTCORE_DATA" not in os.environ:
        parser.error("set MORTCORE_DATA to the folder that holds hmd/SWE")

    data = mc.read_hmd(Path(os.environ["MORTCORE_DATA"], "hmd", "SWE"), sex="male")
    data = data.select(ages=(55, 89), years=(1970, None)).exclude(years=[2020, 2021])
    figure = mc.LeeCarter().fit(data).forecast(30).plot(ages=[65, 75, 85])

    figure.set_size_inches(8, 4.4)
    figure.suptitle(
        "Death rates of Swedish men, with a 30-year forecast", x=0.01, ha="left", weight="bold"
    )
    figure.axes[0].set_title(
        "Lee–Carter at ages 55–89, leaving out 2020–21. Data: Human Mortality Database",
        color="#555555",
        size=9,
        loc="left",
    )
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main()
