"""Verdicts as JUnit XML, which CI systems display."""

import re
from collections.abc import Mapping
from xml.etree import ElementTree

from hil.base.summary import Outcome

NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def junit_xml(runs: Mapping[str, Outcome]) -> str:
    """A suite for each named summary, and a case for each of its verdicts."""
    root = ElementTree.Element("testsuites", name="quietloop")
    for name, summary in runs.items():
        suite = ElementTree.SubElement(root, "testsuite", name=name)
        for verdict in summary["verdicts"]:
            case = ElementTree.SubElement(suite, "testcase", classname=name, name=verdict["name"])
            message = f"{verdict['title']}: {verdict['detail']}"
            if verdict["status"] == "failed":
                replay = f"\nReplay: {command}" if (command := summary.get("replay")) else ""
                ElementTree.SubElement(case, "failure", message=message).text = message + replay
            elif verdict["status"] == "skipped":
                ElementTree.SubElement(case, "skipped", message=message)
    for element in (root, *root):
        for attribute, tag in (
            ("tests", "testcase"),
            ("failures", "failure"),
            ("errors", "error"),
            ("skipped", "skipped"),
        ):
            element.set(attribute, str(sum(1 for _ in element.iter(tag))))
    ElementTree.indent(root)
    text = ElementTree.tostring(root, encoding="unicode")
    return '<?xml version="1.0" encoding="utf-8"?>\n' + NOT_XML.sub("\ufffd", text) + "\n"
