from tests.results.test_stored import assert_opens_whole


def test_a_fit_of_format_1_with_a_zone_a_monitor_an_intervention_and_an_update_opens_whole():
    assert_opens_whole("monitored")
