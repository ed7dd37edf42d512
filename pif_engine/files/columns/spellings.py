"""What exports call the fields of a fix, in plain letters. In each list the likeliest is first."""

from itertools import product


def _joined(*parts: str) -> str:
    """Returns every name that can be made by taking one word from each part. `-` stands for no word."""
    return " " + " ".join("".join(words).replace("-", "") for words in product(*map(str.split, parts))) + " "


_VEHICLES = """vehicle veh asset truck lorry van bus taxi cab car device unit tracker powerunit fleetvehicle gpsdevice
    trackingdevice fahrzeug kfz lkw wagen gerat geraet vehicule camion voiture appareil boitier vehiculo unidad coche
    dispositivo veicolo automezzo targa veiculo viatura voertuig pojazd pojazdu fordon fordons kjøretøy køretøj
    ajoneuvo vozidlo vozidla"""
_VAGUE_VEHICLES = "fleet equipment object objekt machine terminal tractor trailer coach tram bike scooter mezzo auto"
_ID_ENDS = """id no nr num number nummer name naam ref label code key uid uuid identifier kennung serial serialnumber
    uniqueid plate reg registration vin imei kennzeichen tag description bezeichnung platenumber licenseplate
    registrationnumber regno"""
_PLATES = """registrationplate licenceplate numberplate platenumber plateno licenseplatenumber registrationnumber
registrationno regno
    regnr vrn rego callsign kennzeichen kfzkennzeichen amtlicheskennzeichen immatriculation plaque matricula placa
    patente plaquedimmatriculation kenteken nummerplaat rejestracja nrrejestracyjny numerrejestracyjny
    registreringsnummer spz госномер автомобиль"""
_TIMES = "time timestamp datetime ts zeit zeitpunkt zeitstempel"
_MEASURED = """fix gps gpsfix gnss position positions location loc device tracker recorded measured measurement captured
    capture acquired acquisition located sampled occurred observed observation sample event vehicle ortungs"""
_LOCAL_TIMES = "heure hora ora tijd tid czas cas horodatage dateheure fechahora datahora dataora"
_DATES = "datum fecha data dato jour tag dia giorno paivamaara дата"
_OF_POSITION = """gps gnss position pos location loc geo vehicle vehicleposition vehiclelocation coord coords
    coordinates current decimal"""

VEHICLE, VAGUE, TRIP, DRIVER, ROW_LABEL = range(5)
"""The tiers of `vehicle_id`. A vague name, such as `fleet_id` or `OBJECTID`, may also mean a group or a row."""
MEASURED, GENERAL, STORED = range(3)
"""The tiers of `time`: when the fix was taken, some time, and when its record was made."""

SPELLINGS: dict[str, tuple[str, ...]] = {
    "vehicle_id": (
        """vehicleid vehicle vehid vehicleno vehiclenumber vehiclename vehicleref deviceid device unitid unit taxiid
        taxi cabid cab carid car truckid truck busid bus assetid trackerid imei vin licenseplate plate registration"""
        + _joined(_VEHICLES, f"- {_ID_ENDS}")
        + _joined("id identifiant n no nr num numero numer nom nombre nome codigo cod", "- de du del do", _VEHICLES)
        + _joined("vehicle", "vehicleid vehiclelabel")
        + _PLATES,
        _joined(_VAGUE_VEHICLES, "id no nr number"),
        "tripid trip trackid track trajectoryid trajid traceid vehicletriptripid tractor equipment coach tram",
        "driverid userid",
        "id name folder",
    ),
    "time": (
        "fixtime gpstime gpstimestamp gpsdatetime devicetime recordedat recordedattime eventtime"
        + _joined(_MEASURED, f"{_TIMES} at")
        + _joined(f"{_TIMES} {_LOCAL_TIMES} dt", "- of de du del", "fix gps position posicion posizione device tracker")
        + _joined("gps fix", f"{_LOCAL_TIMES} utc epoch unixtime")
        + _joined("gps fix position", "date datum")
        + _joined("date fecha data", "gps"),
        f"""time timestamp datetime unixtime unixtimestamp epoch epochtime ts t timeofday tst dateandtime acttime
        secondssincemidnight secondsaftermidnight secondspastmidnight secondsfrommidnight secondsofday secondofday
        hhmmss utc zeit uhrzeit zeitstempel zeitpunkt datumzeit datumuhrzeit datumundzeit datumunduhrzeit
        {_LOCAL_TIMES} dateetheure horodate fechayhora marcadetiempo dataehora dataeora orario horario tijdstip
        datumtijd datumentijd tijdstempel tidpunkt tidspunkt dataiczas dataczas dataigodzina godzina aika время
        датавремя датаивремя tiempo tempo temps reportedat seconds secs sekunden secondes segundos""",
        "createdat",
    ),
    "date": (
        f"""date gpsdate day fixdate servicedate opddate operatingday {_DATES} gpsdatum positiondate dategps fechagps
        datagps""",
    ),
    "lat": (
        "lat latitude gpslat gpslatitude positionlat y northing"
        + _joined(_OF_POSITION, "lat latitude")
        + """breitengrad breite geobreite geografischebreite geographischebreite latitud latitudine breedtegraad
        breedte szerokosc szerokoscgeograficzna szerokoscgeo breddegrad breddgrad leveysaste zemepisnasirka широта""",
    ),
    "lon": (
        "lon longitude lng long gpslon gpslng gpslongitude positionlong x easting"
        + _joined(_OF_POSITION, "lon lng long longitude")
        + """langengrad laengengrad lange laenge geolange geografischelange geographischelange longitud longitudine
        lengtegraad lengte długosc długoscgeograficzna długoscgeo dlugosc dlugoscgeograficzna lengdegrad længdegrad
        langdgrad pituusaste zemepisnadelka долгота""",
    ),
    "position": (
        _joined("lat latitude", "lon lng long longitude")
        + _joined("lon lng long longitude", "lat latitude")
        + """geometry geom thegeom wkt geometrywkt wktgeom wkb wkbgeometry geography geog geojson geopoint geopoint2d
        coordinates coordinate coords coord gpscoordinates gpsposition gpslocation position point geolocation location
        pos loc gps shape koordinaten geometrie coordonnees coordonneesgps coordenadas posicion posizione posicao
        positie coordinaten wspołrzedne pozycja standort ubicacion localizacao locatie координаты""",
    ),
    "north_south": ("ns northsouth nors" + _joined("lat latitude gpslatitude", "ns dir direction hem hemisphere ref"),),
    "east_west": (
        "ew we eastwest eorw ow eo"
        + _joined("lon lng long longitude gpslongitude", "ew dir direction hem hemisphere ref"),
    ),
    "speed": (
        """speed gpsspeed velocity groundspeed spd vehiclespeed positionspeed vehiclepositionspeed currentspeed
        speedoverground sog vel vkmh vmph geschwindigkeit geschw vitesse velocidad velocita velocidade snelheid predkosc
        hastighet hastighed nopeus rychlost скорость""",
    ),
    "heading": (
        """heading bearing course azimuth cog gpsheading gpsbearing gpscourse positionbearing vehiclepositionbearing
        courseoverground kurs rumbo rumo rotta koers azimut курс""",
    ),
    "accuracy": (
        "accuracy horizontalaccuracy gpsaccuracy hacc genauigkeit precisione precisao nauwkeurigheid dokładnosc",
    ),
}
"""Each field has tiers of names. Any name of an earlier tier beats any of a later one."""
