"""The numbers as printed in Liu, Zhang and Hua (2022), misprints and all.

They are kept as text, so that each is compared to as many decimals as it was given.
"""

CITATION = (
    "Liu Shiyao, Zhang Shougang and Hua Yu, “Research on GRI Combination Design of eLORAN "
    "System”, Journal of Electronics & Information Technology, 2022, doi:10.11999/JEIT201066"
)

# Chain, GRI, TOCI.
TABLE_1 = (
    ("BPL", 60000, "3"),
    ("Changhe-2, North Sea", 74300, "743"),
    ("Changhe-2, East Sea", 83900, "839"),
    ("Changhe-2, South Sea", 67800, "339"),
)

# TOCI by GRI.
TABLE_2 = {
    40000: "2", 42500: "17", 43750: "7", 44000: "11", 45000: "9", 47500: "19", 48000: "12",
    50000: "1", 52000: "13", 55000: "11", 56000: "14", 56250: "9", 62500: "3", 64000: "16",
    65000: "13", 68000: "17", 68750: "11", 70000: "7", 72000: "18", 75000: "3", 76000: "19",
    80000: "4", 81250: "13", 85000: "17", 87500: "7", 90000: "9", 93750: "3", 95000: "19",
}  # fmt: skip

# TOCI, cross-rate period with BPL, v(BPL, GRI) and v(GRI, BPL).
TABLE_3 = {
    42500: "17 1.02 11.11 7.87",
    43750: "7 2.1 7.62 5.56",
    47500: "19 1.14 9.94 7.87",
    56250: "9 0.9 8.29 7.77",
    62500: "1 1.5 7.56 7.87",
    68750: "11 3.3 4.85 5.56",
    76000: "19 1.14 12.28 15.56",
    81250: "13 3.9 4.10 5.56",
    85000: "17 1.02 11.11 15.74",
    87500: "7 2.1 5.40 7.87",
    93750: "3 1.5 4.97 7.77",
    95000: "19 1.14 9.94 15.74",
}

# Both ways round for 1–2, 1–3, 2–3, BPL–1, BPL–2 and BPL–3; then the total and the mean.
# A dash is a cell that is illegible in the copy from which these were taken.
TABLE_4 = {
    (47500, 81250, 93750):
        "4.10 7.02 3.56 7.02 7.64 8.81 9.94 7.87 4.10 5.56 4.97 7.77 78.36 6.53",
    (81250, 93750, 95000):
        "7.64 8.81 3.51 4.10 3.51 3.56 4.10 5.56 4.97 7.77 9.94 15.74 79.21 6.60",
    (47500, 68750, 81250):
        "4.85 7.02 4.10 7.02 - 10.42 9.94 7.87 4.85 5.56 4.10 5.56 80.09 6.67",
    (68750, 81250, 95000):
        "8.81 10.42 3.51 4.85 - 4.10 4.85 5.56 4.10 5.56 9.94 15.74 80.94 6.75",
    (42500, 81250, 93750):
        "4.10 7.84 3.56 7.84 7.64 8.81 11.11 7.87 4.10 5.56 4.97 7.77 81.18 6.76",
}  # fmt: skip
PICK_AT_20_S = (47500, 81250, 93750)

# By TOCI limit: the combination; its mean TOCI, total, mean and data rate.
TABLE_5 = {
    58: ((46400, 66250, 81250), "41.33 62.03 5.17 114.23"),
    64: ((51200, 76250, 81250), "46 48.32 4.86 104.89"),
}
