"""The names of the months in some European languages."""

_NAMES = {
    "jan": "januar jänner janvier janv enero ene gennaio gen janeiro januari",
    "feb": "februar février févr fév febrero febbraio fevereiro fev februari",
    "mar": "märz mär mrz mars marzo março maart mrt",
    "apr": "avril avr abril abr aprile",
    "may": "mai mayo maggio mag maio mei",
    "jun": "juni juin junio giugno giu junho",
    "jul": "juli juillet juil julio luglio lug julho",
    "aug": "août agosto ago augustus",
    "sep": "septembre septiembre settembre set setembro",
    "oct": "oktober okt octobre octubre ottobre ott outubro out",
    "nov": "novembre noviembre novembro",
    "dec": "dezember dez décembre déc diciembre dic dicembre dezembro",
}

MONTHS = {name: english for english, names in _NAMES.items() for name in names.split()}
"""From German, French, Spanish, Italian, Portuguese and Dutch, to the English short form."""

FILLERS = {"de", *"年月日년월일"}
"""Words between the parts of a date."""
