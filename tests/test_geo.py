"""The geo commands, compared with Redis."""

import random

SICILY = "GEOADD g 13.361389 38.115556 Palermo 15.087269 37.502669 Catania 12.758489 38.788135 edge"


def test_adding_and_reading(same):
    same(SICILY, "GEOADD g 180 85.05112878 corner -180 -85.05112878 other 0 0 zero", "SET text v")
    for options in ("NX", "XX CH", "CH", "NX XX", "GT", "CH CH CH"):
        same(f"GEOADD g {options} 1 {len(options)} zero", f"GEOADD x {options} 1 1 a", "DEL x")
    same("GEOADD g 181 0 a", "GEOADD g 0 86 a", "GEOADD g x 0 a", "GEOADD g 1 1 a 2", "GEOADD g CH CH CH")
    same("ZRANGE g 0 -1 WITHSCORES")
    for key in ("g", "x", "text"):
        same(f"GEOPOS {key} Palermo none corner other", f"GEOHASH {key} Palermo none corner zero")
        for rest in ("Catania", "Catania KM", "edge mi", "corner ft", "Palermo", "none", "edge yd", "edge m m"):
            same(f"GEODIST {key} Palermo {rest}")


def test_search_options(same):
    same(SICILY, "SET text v")
    searches = [
        "GEORADIUS {} 15 37 200 km",
        "GEORADIUS_RO {} 15 37 300 km",
        "GEORADIUSBYMEMBER {} Palermo 100 mi",
        "GEORADIUSBYMEMBER_RO {} none 100 yd",
        "GEOSEARCH {} FROMLONLAT 15 37 BYBOX 400 400 km",
        "GEOSEARCHSTORE out {} BYRADIUS 200 km FROMMEMBER Catania",
    ]
    for search in searches:
        for options in (
            *("", "ASC", "DESC WITHDIST", "WITHCOORD WITHHASH WITHDIST", "COUNT 1", "COUNT 2 ANY DESC"),
            *("ANY", "COUNT 0", "COUNT", "STORE out", "STOREDIST out", "STOREDIST", "STORE out WITHHASH"),
            *("FROMMEMBER edge", "FROMLONLAT 13 38", "BYRADIUS 1 m", "BYBOX 1 -1 m", "BYBOX x 1 m"),
        ):
            for key in ("x", "text", "g"):
                same(f"{search.format(key)} {options}", "ZRANGE out 0 -1")
    same("GEOSEARCH g ASC ASC BYRADIUS 1 m", "geosearch g ASC ASC FROMLONLAT 1 1", "GEORADIUS g 1 1 -1 m")


def test_searches_all_over_the_map_list_the_same_places_in_the_same_order(same):
    rng = random.Random(1)

    def place():
        return rng.uniform(-180, 180), rng.uniform(-85, 85)

    same(["GEOADD", "g", *(part for n in range(1500) for part in (*place(), n))])
    for _ in range(150):
        sizes = [10 ** rng.uniform(2, 4.2) for _ in range(2)]
        shape = rng.choice([("BYRADIUS", sizes[0]), ("BYBOX", *sizes)])
        same(["GEOSEARCH", "g", "FROMLONLAT", *place(), *shape, "km", "WITHDIST"])


def test_stored_distances_are_exact(same):
    same(SICILY, "GEOSEARCHSTORE out g FROMLONLAT 15 37 BYRADIUS 400 km STOREDIST")
    same("ZMSCORE out Palermo Catania edge", normalize=lambda scores: [float(s) for s in scores])
