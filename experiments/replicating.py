"""The options and the worker processes that the studies of coverage share."""

import argparse
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import psjax as ps


def parser_for(description, worlds):
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("worlds", nargs="*", default=list(worlds), help=f"any of {'; '.join(worlds)}. By default all")
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=2)
    return parser


def start():
    ps.configure(devices=1)
    warnings.simplefilter("ignore", ps.PsjaxWarning)


def workers(number):
    return ProcessPoolExecutor(number, multiprocessing.get_context("spawn"), start)
