"""A reader of basis files in plain NumPy, written from docs/basis-files.md."""

import numpy as np

from tests.twins.valuation import normals

UNARY = [np.exp, np.expm1, np.log, np.log1p, np.floor]
BINARY = [np.append, np.add, np.subtract, np.multiply, np.divide, np.minimum, np.maximum]
BINARY += [np.less, np.less_equal, np.equal]


def digest(words):
    total = 0
    for word in np.asarray(words).view("<u8").tolist():
        z = (total + word + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        total = z ^ z >> 31
    return total


def arrays_of(content):
    words, arrays, place = np.frombuffer(content, "<i8"), [], 6
    for _ in range(words[5]):
        kind, count = words[place : place + 2]
        values, place = words[place + 2 : place + 2 + count], place + 2 + count
        arrays.append([values, values.view("<f8"), values.tobytes().rstrip(b"\0")][kind - 1])
    return arrays


def simulate(arrays, record, path):
    logit, ages, years, centre = record[:4]
    predictor = arrays[centre].reshape(ages, years).copy()
    for key, number, indices, *named in record[4:].reshape(-1, 8).tolist():
        loadings, shifts, starts, columns, weights = (arrays[each] for each in named)
        for index, loading in enumerate(loadings.reshape(indices, ages, -1)):
            drawn = normals(key % 2**64, number, index, columns.max(initial=0) + 1, [path])[:, 0]
            values = np.append(0, np.cumsum(weights * drawn[columns]))[starts[1:]]
            predictor += loading * values[shifts[:, None] + np.arange(years)]
    return np.log1p(2**predictor) if logit else 2**predictor


def close(known, method, window, span, count):
    known = known.reshape(window, -1)
    beyond = np.arange(1, count // known.shape[1] + 1)[:, None]
    if method > 1:
        return known[-1] + 0 * beyond + (np.inf if method == 3 else 0)
    line = np.log if method else lambda m: np.log(np.minimum(m, 0.9) / (1 - np.minimum(m, 0.9)))
    slope = np.polyfit(np.arange(window), line(known), 1)[0].clip(0)
    curve = np.exp(
        line(known[-1]) + np.maximum(slope, (line(0.4) - line(known[-1])) / span) * beyond
    )
    return curve if method else np.maximum(curve / (1 + curve), known[-1])


def table(content, name, path):
    """q as (ages, years)."""
    arrays = arrays_of(content)
    (record,) = (
        each for each in arrays[-1][1:].reshape(-1, 10) if arrays[each[0]] == name.encode()
    )
    ages, years, central, kind, formula = record[[2, 4, 6, 8, 9]]
    if path == -1:
        return arrays[central].reshape(ages, years)
    results = []
    for code, count, a, b, c in arrays[formula].reshape(-1, 5):
        if code < 2:
            result = arrays[c].reshape(-1, count)[path if code else 0]
        elif code == 2:
            result = simulate(arrays, arrays[arrays[c][path % len(arrays[c])]], path)
        elif code == 3:
            result = close(results[a], *arrays[c], count)
        elif code == 4:
            runs = [
                start + arrays[c][0] * np.arange(n) for start, n in arrays[c][1:].reshape(-1, 2)
            ]
            result = results[a][np.concatenate(runs)]
        elif code < 10:
            result = UNARY[code - 5](results[a])
        elif code < 20:
            result = BINARY[code - 10](results[a], results[b])
        else:
            result = np.where(results[a], results[b], results[c])
        results.append(np.ravel(result).astype(float))
    q = (-np.expm1(-results[-1]) if kind else results[-1]).reshape(ages, years)
    q[-1] = 1
    return q
