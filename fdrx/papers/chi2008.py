"""Chi and Tan (2008): Tables 1 to 3. They write α for our `fdp`, and γ for our `alpha`.

The tables match exactly πn effects, not the Bernoulli number that the text describes.
"""

from collections.abc import Iterator

from .. import methods, models
from .checks import Check, Record, Runner, cell

REPLICATES, FDP, ALPHA = 10_000, 0.2, 0.05
RATES = ("any_discovery", "pfdr", "fdr", "pfdx", "fdx", "power")
SUBCRITICAL = {0.1: 100, 0.05: 199, 0.02: 496, 0.01: 991}  # b, by the share of effects
SUPERCRITICAL = {0.1: 10, 0.05: 19, 0.02: 46, 0.01: 91}
K_N = {2000: (7, 14), 20_000: (9, 18)}

# The rates above, by n, k_n and the share of effects.
TABLE_1 = {
    (2000, 7, 0.1): "0.9960 0.13 0.13 0.011 0.011 0.70",
    (2000, 7, 0.05): "0.8502 0.13 0.11 0.046 0.039 0.48",
    (2000, 7, 0.02): "0.4588 0.12 0.054 0.10 0.047 0.19",
    (2000, 7, 0.01): "0.2795 0.12 0.034 0.14 0.038 0.12",
    (2000, 14, 0.1): "0.9950 0.13 0.13 0.011 0.011 0.70",
    (2000, 14, 0.05): "0.8289 0.13 0.11 0.046 0.038 0.48",
    (2000, 14, 0.02): "0.3545 0.13 0.045 0.11 0.039 0.18",
    (2000, 14, 0.01): "0.1091 0.15 0.017 0.20 0.022 0.067",
    (20_000, 9, 0.1): "1 0.17 0.17 0 0 0.85",
    (20_000, 9, 0.05): "1 0.17 0.17 0.01 0.01 0.83",
    (20_000, 9, 0.02): "1 0.16 0.16 0.034 0.034 0.78",
    (20_000, 9, 0.01): "0.9951 0.15 0.15 0.045 0.045 0.70",
    (20_000, 18, 0.1): "1 0.17 0.17 0 0 0.85",
    (20_000, 18, 0.05): "1 0.17 0.17 0.01 0.01 0.83",
    (20_000, 18, 0.02): "1 0.16 0.16 0.034 0.034 0.78",
    (20_000, 18, 0.01): "0.9952 0.15 0.15 0.045 0.045 0.70",
}
TABLE_2 = dict.fromkeys(TABLE_1, "0 NA 0 NA 0 0") | {
    (2000, 7, 0.05): "0.0002 0.30 <0.0001 0.50 0.0001 <0.0001",
    (20_000, 9, 0.02): "0.0002 0.55 0.0001 1 0.0002 <0.0001",
}
# By n and b, with 5% effects: CT, BH, VDP and LR.
TABLE_3 = {
    (2000, 199): (
        "0.8502 0.13 0.11 0.046 0.039 0.48",
        "1 0.19 0.19 0.39 0.39 0.89",
        "0.4260 0.084 0.036 0.10 0.044 0.0051",
        "0.0768 0.10 0.0077 0.10 0.0078 0.0007",
    ),
    (20_000, 199): (
        "1 0.17 0.17 0.01 0.01 0.83",
        "1 0.19 0.19 0.22 0.22 0.89",
        "0.4168 0.091 0.038 0.12 0.048 0.0005",
        "0.0615 0.082 0.0051 0.086 0.0053 0.0001",
    ),
    (2000, 19): (
        "0.0002 0.30 <0.0001 0.50 0.0001 <0.0001",
        "0.3749 0.49 0.18 0.69 0.26 0.0049",
        "0.0892 0.48 0.043 0.49 0.044 0.0005",
        "0.0151 0.52 0.0079 0.52 0.0079 <0.0001",
    ),
    (20_000, 19): (
        "0 NA 0 NA 0 0",
        "0.3862 0.50 0.19 0.70 0.27 0.0005",
        "0.0953 0.51 0.048 0.52 0.050 <0.0001",
        "0.0114 0.49 0.0056 0.50 0.0057 <0.0001",
    ),
}


def checks(run: Runner) -> Iterator[Check]:
    for number, table, shapes in ((1, TABLE_1, SUBCRITICAL), (2, TABLE_2, SUPERCRITICAL)):
        for n, choices in K_N.items():
            procedures = [methods.PFDEP(FDP, k_n=k_n) for k_n in choices]
            for share, b in shapes.items():
                records = run(models.Beta(n, 1 - share, b=b), procedures, ALPHA, REPLICATES, FDP)
                for k_n, record in zip(choices, records, strict=True):
                    label = f"Table {number}, n {n}, k_n {k_n}, pi {share}"
                    yield from _column(label, record, table[n, k_n, share])

    rivals = {
        "CT": methods.PFDEP(FDP),
        "VDP": methods.Augmentation(FDP),
        "LR": methods.LehmannRomano(FDP),
    }
    for (n, b), columns in TABLE_3.items():
        model = models.Beta(n, 0.95, b=b)
        records = run(model, rivals, ALPHA, REPLICATES, FDP)
        records[1:1] = run(model, {"BH": "bh"}, FDP, REPLICATES, FDP)
        for record, column in zip(records, columns, strict=True):
            yield from _column(f"Table 3, n {n}, b {b}, {record['method']}", record, column)


def _column(label: str, record: Record, column: str) -> Iterator[Check]:
    for rate, printed in zip(RATES, column.split(), strict=True):
        yield cell(f"{label}: {rate}", record, rate, printed, REPLICATES)
