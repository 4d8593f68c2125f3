"""The files of a bag, as serialized messages in the order in which they were received.

The readers of `rosbags` and `mcap` refuse a file whose end is missing, and give up the whole
chunk in which a cut falls. So each format's framing is walked here, and the libraries decode
what is inside it.
"""

from betamhe_ros.formats.storage.contents import Contents, Record, Topic
from betamhe_ros.formats.storage.folder import open_contents

__all__ = ["Contents", "Record", "Topic", "open_contents"]
