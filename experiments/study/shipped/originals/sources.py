"""Where the originals are, pinned by commit and checksum."""

from typing import NamedTuple

GITHUB = "https://raw.githubusercontent.com"


class Source(NamedTuple):
    """`address` follows the server's, and a file's name follows it. Local copies lie in `folder`."""

    folder: str
    address: str
    credit: str
    sha256_by_name: dict[str, str]


HOMES = Source(
    folder="ausgrid",
    address="JonasSievers/Personalized-Federated-Reinforcement-Learning/"
    "e9ae946c0d804e2a51b0adde5aab309e58f19b51/data/1_processed",
    credit="Homes: Ausgrid, Solar home electricity data (CC BY 3.0 AU); Ratnam, Weller, Kellett and Murray 2017, "
    "doi:10.1080/14786451.2015.1100196. The copy is JonasSievers/Personalized-Federated-Reinforcement-Learning's.",
    sha256_by_name={
        "74.pt": "de103264179f84a64d6e26c482bd2b584c2d0583385a3c7c4199517b10a0994a",
        "75.pt": "59a0e35dc385781393f05d7949ac5a57ab1788adef95bea98dce019a4b53f583",
        "82.pt": "0fc1783bd68d4316320ffb2f4b89bc92bece505def3a78c2c77df397028a6ab0",
        "87.pt": "61f1231280e3df222f6374d2cd12ab0d2ea104f230cfb81409157bf569b8189a",
        "88.pt": "dcf22f926f447a65525aab407796f9cf59f792fcf80d91247d7947e5cd0ffc2e",
        "101.pt": "9650c75c065bb4edf0c4507102a7a35fdb29beaaed48340f889da25b666f40bd",
        "104.pt": "7b4b5cd8dca5692189daa4d805578f73ae0ae87c625dfbfcc10cf8f04b96614d",
        "106.pt": "d42a64946bfa5d018830e806c7c1897cb6f0887acefa8e50d2d4452d4eca4b53",
        "109.pt": "8b4e6c5a92a33e93c2600c66b307a42cd54eb5d0d67060ea9df1453aa2775ec2",
        "110.pt": "94fb57908554016db05af0f14e22e6a9c860f68c9b842b8920640ea4e8c93bc3",
        "119.pt": "624a04dcb662ceabe763de86c261ec026d62b3059cb2a485dbe26516814a7d58",
        "124.pt": "1c60463156627a7b9797543e56dea9d896cc4356a9fd89dfce5f3ff6b78d2ccb",
        "130.pt": "509821e6c1b72f4b4e72486a1343ca95de21f0d0aac8b197af477ae799beeb84",
        "137.pt": "b054f48c6ba30790e74cb34dc12bf04cb6ea44231d93c3b145a6cba5badc3a97",
        "141.pt": "3d09b95fffbcb6f6c0377d6841382be900d777cfa60f9ddc615ce48bd3ed314c",
        "144.pt": "b56490b7d4235ad2bb5a96a2457c95cf32072075a6bcdd82d1191d6185facf5a",
        "152.pt": "7af40fe60ad304f4856779ff16859852e85761ff697caa47f00c5c122c890a1a",
        "153.pt": "e5043da61d2e59ea7c8c5729298af68d97c0200a75922d80b4b51ca34272b88e",
        "157.pt": "1db178beea1d47a0dc4d1856f26e5e97b17b11e7987fc3eda70524947d074eb2",
        "161.pt": "69b50d06a604be3952d4c91ff6cd08dd86dfde42d79716c82199fc78187342f5",
    },
)
PLANTS = Source(
    folder="braeuer",
    address="JP-SystemsX/24cast/7f36c55b2891ba06cadc8e3b80a5c8b3a9fcba0e",
    credit="Plants: F. Braeuer 2020, Load profile data of 50 industrial plants in Germany for one year (CC BY 4.0); "
    "doi:10.5281/zenodo.3899018. The copy is JP-SystemsX/24cast's.",
    sha256_by_name={
        "test/2016_test.csv": "42749580cf9b39e6d1091a677111f7b232660c405a55e8d47fa17755fdb76000",
        "test/2016_train.csv": "70578e66dfe2273ce78e891b23b7123d34244d5f0abb613e946cd0b1914bee51",
        "tune/2016_train.csv": "24d424ef8c02e969d0f0bb6822c582ccaff112c5fc21b19f3b391da1241851a6",
        "tune/2016_val.csv": "0a57c56a1b6bb34f0b9be38960c59f7c5eb6f1da36bf93239b20d00b23e5693a",
    },
)
SOURCES = (HOMES, PLANTS)
