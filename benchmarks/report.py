"""The cost of the report of each run folder that is named: python benchmarks/report.py RUN ..."""

import sys
from time import process_time

import multirec
from multirec.parallel.settings import settle_in

if __name__ == "__main__":
    settle_in()
    records = {folder: multirec.load(folder)._record for folder in sys.argv[1:]}
    start = process_time()
    from multirec.report.page import render

    print(f"Importing the report took {process_time() - start:.2f} CPU s.\n")
    print("| run | figures | MB | CPU s |\n" + "| --- " * 4 + "|")
    for folder, record in records.items():
        start, page = process_time(), render(record)
        seconds = process_time() - start
        print(f"| {folder} | {page.count('<img')} | {len(page) / 1e6:.1f} | {seconds:.2f} |")
