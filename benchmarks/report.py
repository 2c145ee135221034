"""The cost of the report of each run folder that is named: python benchmarks/report.py RUN ..."""

import sys
from time import process_time

import multirec
from multirec.report.page import render

if __name__ == "__main__":
    print("| run | figures | MB | CPU s | CPU s, reusing the images |\n" + "| --- " * 5 + "|")
    for folder in sys.argv[1:]:
        record = multirec.load(folder)._record
        start, page = process_time(), render(record)
        middle = process_time()
        render(record, earlier=page)
        times = f"{middle - start:.1f} | {process_time() - middle:.1f}"
        print(f"| {folder} | {page.count('<img')} | {len(page) / 1e6:.1f} | {times} |")
