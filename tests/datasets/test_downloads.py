"""The loaders against a server on loopback, and on the published files if they are at hand."""

import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import rdata

import ebhcc
from ebhcc.datasets import hiv, nslm, outcomes, sources

CONTENT = b"Z,Y,C1,XC\n1,0.5,4,2\n"


@pytest.fixture
def server(monkeypatch, tmp_path):
    """Serves a folder, in a world with an empty cache and no data folder."""
    requests, folder = [], tmp_path / "served"
    folder.mkdir()

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *arguments):
            requests.append(self.path)

    monkeypatch.setattr(sources, "user_cache_path", lambda name: tmp_path / "cache")
    monkeypatch.delenv("EBHCC_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as http:
        threading.Thread(target=http.serve_forever, args=(0.02,), daemon=True).start()
        yield SimpleNamespace(url=f"http://127.0.0.1:{http.server_port}", requests=requests, folder=folder)
        http.shutdown()


def expecting(source, file):
    return source._replace(sha256=hashlib.sha256(file.read_bytes()).hexdigest())


@pytest.fixture
def students(server, monkeypatch):
    (server.folder / "good").write_bytes(CONTENT)
    (server.folder / "bad").write_bytes(b"damaged")
    monkeypatch.setattr(nslm, "NSLM", expecting(nslm.NSLM, server.folder / "good"))
    return server


def test_it_downloads_only_when_asked_and_only_once(students):
    with pytest.raises(FileNotFoundError, match="download=True"):
        ebhcc.load_nslm(url=f"{students.url}/good")
    assert not students.requests
    for download in True, True, False:
        assert ebhcc.load_nslm(download=download, url=f"{students.url}/good").Y.tolist() == [0.5]
    assert students.requests == ["/good"]


@pytest.mark.parametrize("load", [ebhcc.load_nslm, ebhcc.load_hiv, ebhcc.load_golub])
def test_a_damaged_download_is_not_kept(students, tmp_path, load):
    with pytest.raises(ValueError, match="SHA256"):
        load(download=True, url=f"{students.url}/bad")
    assert not list((tmp_path / "cache").iterdir())


def test_paths_and_the_data_folder_are_checked_and_never_overwritten(students, tmp_path, monkeypatch):
    file = tmp_path / "nslm" / "synthetic_data.csv"
    file.parent.mkdir()
    file.write_bytes(CONTENT)
    monkeypatch.setenv("EBHCC_DATA", str(tmp_path))
    assert all(len(ebhcc.load_nslm(path)) == 1 for path in (file, str(file.parent), None))
    file.write_bytes(b"my own work")
    with pytest.raises(ValueError, match="is not the NSLM file"):
        ebhcc.load_nslm(file, download=True, url=f"{students.url}/good")
    assert file.read_bytes() == b"my own work" and not students.requests


def test_two_files_come_from_one_address(server, monkeypatch):
    files = [server.folder / Path(each.inside).name for each in outcomes.SACURINE]
    files[0].write_text("\tu1\tu2\nurea\t1.5\t2.5\n")
    files[1].write_text("\tgender\nu1\tM\nu2\tF\n")
    monkeypatch.setattr(outcomes, "SACURINE", list(map(expecting, outcomes.SACURINE, files)))
    metabolites, samples = ebhcc.load_sacurine(download=True, url=server.url)
    assert metabolites.urea.to_dict() == {"u1": 1.5, "u2": 2.5} and samples.gender.tolist() == ["M", "F"]


def test_an_r_file_is_converted(server, monkeypatch):
    objects = {
        "golub": np.arange(6.0).reshape(2, 3),
        "golub.cl": np.array([0, 1, 1]),
        "golub.gnames": np.array([*"12xyab"]),
    }
    rdata.write_rda(file := server.folder / "genes", objects)
    monkeypatch.setattr(outcomes, "GOLUB", expecting(outcomes.GOLUB, file))
    genes, diagnosis = ebhcc.load_golub(download=True, url=f"{server.url}/genes")
    assert genes.to_dict("list") == {"a": [0, 1, 2], "b": [3, 4, 5]} and diagnosis.tolist() == ["ALL", "AML", "AML"]


@pytest.fixture
def published(data_folder):
    """It must come before `server`, which hides the data folder."""
    return SimpleNamespace(originals=data_folder("originals"), genes=data_folder("outcomes"), hiv=ebhcc.load_hiv())


def test_the_published_files_give_the_converted_tables(published, server):
    for file in published.originals.iterdir():
        (server.folder / file.name).write_bytes(file.read_bytes())
    assert ebhcc.load_hiv() is None
    drugs = ebhcc.load_hiv(download=True, url=f"{server.url}/{Path(hiv.HIV.inside).name}")
    assert list(drugs) == list(published.hiv)
    for (X, y), (known_X, known_y) in zip(drugs.values(), published.hiv.values(), strict=True):
        pd.testing.assert_frame_equal(X, known_X, check_dtype=False)
        np.testing.assert_allclose(y, known_y)
    genes, diagnosis = ebhcc.load_golub(download=True, url=f"{server.url}/golub.RData")
    assert genes.shape == (38, 3051) and diagnosis.value_counts().to_dict() == {"ALL": 27, "AML": 11}
    with np.load(published.genes / "golub.npz") as known:
        assert any(
            np.allclose(genes, each if len(each) == 38 else each.T)
            for each in known.values()
            if each.size == genes.size
        )
    metabolites, samples = ebhcc.load_sacurine(download=True, url=server.url)
    assert metabolites.shape == (183, 109) and metabolites.index.equals(samples.index)


def test_the_real_students(data_folder):
    data = ebhcc.load_nslm(data_folder("nslm"))
    assert data.shape == (10_391, 13) and data.Z.sum() == 3384
