from benchmarks.intervals import coverage_of_edges, coverage_of_means, simulated_cohort


def test_intervals_cover_in_a_small_study_with_gaps():
    cohort = simulated_cohort(is_uneven=False, n=800)
    assert (coverage_of_means(cohort, (10,), 0.25, 100).loc[10] > 0.88).all()
    assert 0.92 < coverage_of_edges(cohort, (10,), 0.25, 50).loc[10, "One edge"] < 0.98


def test_the_means_intervals_cover_when_a_few_people_are_noisy():
    covered = coverage_of_means(simulated_cohort(is_uneven=True, n=800), (6,), 0, 100).loc[6]
    assert (covered[["CCC", "ICC(2,1)", "ICC(3,1)", "I2C2"]] > 0.9).all()
