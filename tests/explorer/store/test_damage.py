import shutil

import numpy as np
import pytest

from explorer.cli import main
from explorer.store.errors import DamagedStoreError
from explorer.store.reader import StoreReader
from tests.explorer.sweep.harness import BLOCK_SIZE, assert_identical, forget_blocks, sweep


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


HARMS = {
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-9]),
    "emptied": lambda file: file.write_bytes(b""),
    "zeroed": lambda file: file.write_bytes(bytes(file.stat().st_size)),
    "deleted": lambda file: file.unlink(),
    "flipped": flip_a_bit,
}
QUERIES = {
    "misfit/c.3": lambda store: store.misfit(),
    "event_misfit/c.3.0": lambda store: list(store.event_misfit_blocks()),
    "vp/c.3.0": lambda store: store.dataset.vp.values,
    "event/c.0": lambda store: store.dataset,
    "certification/misfit/c.0": lambda store: store.best(),
    "certification/best/on_face/c.0.0": lambda store: store.warnings(),
    "study/picks/sigma_s/c.0": lambda store: store.study,
    "misfit/zarr.json": lambda store: store.misfit(),
}


@pytest.mark.parametrize("harm", HARMS)
def test_a_query_names_the_damage(copy, harm):
    for name, query in QUERIES.items():
        if (harm, name) == ("flipped", "misfit/zarr.json"):
            continue  # it may hit a space
        intact = (copy / name).read_bytes()
        HARMS[harm](copy / name)
        place = name if name.count("/") == 1 and name != "event/c.0" else name.split("/")[0]
        with pytest.raises(DamagedStoreError, match=f"is damaged: .*{place}"):
            query(StoreReader(copy))
        (copy / name).write_bytes(intact)


def test_resume_recomputes_the_damaged_blocks_and_no_others(copy, unbroken, client, scored):
    chunks = [
        f"{name}/c.{{}}{end}"
        for name, end in [("misfit", ""), ("event_misfit", ".0"), ("vp", ".0")]
    ]
    cases = [(chunk, harm) for chunk in chunks for harm in HARMS.values()]
    for block, (chunk, harm) in enumerate(cases):
        harm(copy / chunk.format(block))
    sweep(copy, None, client)
    firsts = sorted(int(models[0]) for method, models in scored if method == "fast")
    assert firsts == [block * BLOCK_SIZE for block in range(len(cases))]
    assert_identical(copy, unbroken)


def test_resume_mends_metadata_and_the_certification(copy, unbroken, client, scored):
    for name in ("certification/best/misfit/c.0", "event/c.0", "vp/zarr.json"):
        HARMS["emptied"](copy / name)
    sweep(copy, None, client)
    assert {method for method, _ in scored} == {"exact"}
    assert_identical(copy, unbroken)


def test_resume_rebuilds_a_whole_array(copy, unbroken, client):
    shutil.rmtree(copy / "event_misfit")
    assert_identical(sweep(copy, None, client), unbroken)


def test_run_restores_damaged_picks_from_the_input(copy, unbroken, config, client, scored):
    flip_a_bit(copy / "study/picks/time/c.0")
    with pytest.raises(DamagedStoreError, match="`velsweep run` with the original settings"):
        sweep(copy, None, client)
    assert_identical(sweep(copy, config, client), unbroken)
    assert scored == []


def test_altered_settings_are_damage(copy, capsys):
    root = copy / "zarr.json"
    root.write_text(root.read_text().replace("6.05", "6.15"))
    assert main(["status", copy]) == 2
    assert "is damaged: zarr.json" in capsys.readouterr().err


def test_a_block_cut_off_between_its_chunks_is_only_unfinished(copy):
    forget_blocks(copy, [])
    (copy / "misfit/c.2").unlink()
    store = StoreReader(copy)
    store.verify()
    assert np.flatnonzero(np.isnan(store.misfit())).tolist() == store.layout.models(2).tolist()
    assert np.isnan(store.event_misfit([2 * BLOCK_SIZE])).all()
    assert not store.complete
