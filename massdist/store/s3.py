"""Listing an S3 folder quickly. A survey has tens of thousands of files for a thousand patches.

botocore takes a tenth of a second to parse a page of a thousand names, which is several times as
long as a store takes to send it. So the names are read here, and botocore gets the rest.
"""

from collections.abc import Iterator
from datetime import datetime
from typing import Any
from xml.etree import ElementTree

# With more, s3fs asks for an object's size before it reads it, which doubles the round trips.
OPTIONS = {"max_concurrency": 1}


def is_s3(url: str) -> bool:
    return url.startswith(("s3://", "s3a://"))


def _parse_contents(
    response_dict: dict[str, Any], customized_response_dict: dict[str, Any], **_: Any
) -> None:
    """A handler of botocore's `before-parse` event."""
    if response_dict["status_code"] != 200:
        return
    try:
        page = ElementTree.fromstring(response_dict["body"])
    except ElementTree.ParseError:
        return  # botocore will say what is wrong
    space = page.tag.removesuffix("ListBucketResult")
    if not (entries := page.findall(f"{space}Contents")):
        return
    customized_response_dict["Contents"] = [
        {
            "Key": entry.findtext(f"{space}Key"),
            "Size": int(entry.findtext(f"{space}Size", "0")),
            "ETag": entry.findtext(f"{space}ETag"),
            "LastModified": datetime.fromisoformat(entry.findtext(f"{space}LastModified", "")),
        }
        for entry in entries
    ]
    page[:] = [child for child in page if child.tag != f"{space}Contents"]
    response_dict["body"] = ElementTree.tostring(page)


def _pages(fs: Any, folder: str, **options: str) -> Iterator[dict[str, Any]]:
    event = "before-parse.s3.ListObjectsV2"
    fs.s3.meta.events.register(event, _parse_contents, unique_id="massdist")
    bucket, _, prefix = f"{folder}/".partition("/")
    while True:
        yield (page := fs.call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix, **options))
        if not page.get("IsTruncated"):
            return
        options["ContinuationToken"] = page["NextContinuationToken"]


def listed(fs: Any, folder: str, *, deep: bool) -> tuple[dict[str, str], list[str]]:
    """The stamps of a folder's files, by their names within it; and unless `deep`, its folders."""
    start = len(f"{folder}/".partition("/")[2])
    stamps, folders = dict[str, str](), list[str]()
    for page in _pages(fs, folder, **({} if deep else {"Delimiter": "/"})):
        stamps |= {f["Key"][start:]: f"{f['Size']} {f['ETag']}" for f in page.get("Contents", ())}
        folders += [each["Prefix"][start:-1] for each in page.get("CommonPrefixes", ())]
    return stamps, folders
