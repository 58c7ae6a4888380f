"""Running a study of one synthetic data file, by linear propagation alone."""

import mcuq


def run(folder, content, inputs, outputs=None, **settings):
    (folder / "runs.csv").write_text(content, encoding="utf-8")
    document = {"data": {"runs": {"file": "runs.csv", **settings}}, "inputs": inputs, "outputs": outputs or {}}
    return mcuq.Study(document, folder=folder).run(monte_carlo=False, origin=False)


def values(result):
    return [row.value for row in result.results]


def codes(result):
    return {notice.code for notice in result.warnings}


def message(result, code):
    return " ".join(notice.message for notice in result.warnings if notice.code == code)
