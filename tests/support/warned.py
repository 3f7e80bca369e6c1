"""Which warnings a call gives."""

import warnings


def told(function, *arguments, **options):
    """The result of a call, and the words of its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments, **options)
    return result, [str(x.message) for x in caught]


def says(messages, *words):
    """Whether there is one message for each of these words, and no other."""
    found = [sum(word in x for x in messages) for word in words]
    return len(messages) == len(words) and found == [1] * len(words)


def alarm_rate(function, cases):
    """The share of the cases that warn, each in a call of its own."""
    alarms = [bool(told(function, case)[1]) for case in cases]
    return sum(alarms) / len(alarms)
