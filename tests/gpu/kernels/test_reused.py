"""The other backends' tests that take few enough steps for the interpreter."""

from importlib import import_module

import pytest

REUSED = {
    "physics.test_capture": (
        "a_straight_swimmer_is_caught_on_the_step_that_it_arrives",
        "respawning_is_uniform_between_the_disc_and_the_wall",
        "solid_prey_respawn_without_overlaps",
    ),
    "physics.test_generator": (
        "noise_is_independent_between_calls_replicas_particles_and_coordinates",
    ),
    "physics.test_guards": (
        "a_value_that_is_not_finite_stops_the_run",
        "a_position_inside_an_obstacle_stops_the_run",
        "a_jump_across_the_box_stops_the_run",
        "tensors_of_the_wrong_shape_never_reach_the_kernel",
    ),
    "physics.test_kinds": (
        "two_sizes_repel_at_their_mean_diameter_and_move_at_their_own_mobility",
        "a_pinned_particle_is_not_caught",
        "each_particle_may_diffuse_at_its_own_rate",
    ),
    "physics.test_motion": ("each_kind_has_its_own_diffusion",),
    "physics.test_repulsion": (
        "forces_in_a_collapsed_cluster_across_the_corner_equal_the_all_pairs_sum",
        "only_solid_kinds_repel",
    ),
    "physics.test_space": (
        "a_step_into_a_corner_is_mirrored_twice",
        "nothing_acts_across_the_outside_of_a_closed_arena",
        "nothing_is_caught_through_a_segment",
        "particles_start_and_return_evenly_in_their_region",
    ),
    "physics.test_surroundings": (
        "a_step_into_an_obstacle_is_mirrored",
        "the_flow_follows_its_stream_function_and_turns_at_half_its_vorticity",
        "a_pinned_particle_stays_put_in_a_flow",
    ),
    "forces.test_formulas": (
        "each_backend_runs_every_operation",
        "a_branch_that_is_not_taken_and_the_tip_of_a_cone_give_no_nan",
    ),
    "forces.test_precision": (
        "each_function_has_a_small_relative_error_in_value_and_slope",
        "steep_walls_and_the_tips_of_powers_give_the_force_of_mathematics",
        "forces_at_single_points",
        "a_parameter_hides_whatever_else_a_backend_knows_by_its_name",
        "a_term_that_float32_cannot_hold_is_named",
        "random_expressions_and_their_gradients_equal_torch",
    ),
    "forces.test_terms": (
        "a_pair_term_acts_between_the_chosen_kinds",
        "forces_without_an_energy",
        "a_particle_that_is_not_present_is_not_felt",
        "time_runs_on_through_calls_and_warm_ups",
        "a_term_that_the_step_cannot_follow_is_named",
        "a_grid_stands_in_for_the_formula_that_it_samples",
    ),
    "motions.test_closed_forms": (
        "an_ornstein_uhlenbeck_swimmer_in_a_trap",
        "the_mean_square_velocity_of_an_inertial_swimmer",
        "a_wall_mirrors_the_velocity",
        "a_passive_rod_spreads_along_its_axis_until_it_has_turned",
        "a_rod_yields_more_along_its_axis_than_across",
        "an_ellipsoid_follows_jefferys_orbit",
        "a_steered_swimmer_turns_at_once_and_by_nothing_else",
        "kinds_with_different_motions_move_as_they_do_alone",
    ),
    "motions.test_plain_simulation": ("the_step_is_that_of_a_plain_simulation",),
    "motions.test_own_motions": ("an_own_motion_runs",),
    "motions.test_variables": (
        "rate_and_noise_give_an_ornstein_uhlenbeck_process",
        "a_variable_stops_exactly_at_its_limits",
        "every_sort_of_term_reads_variables_and_adds_to_rates",
        "a_caught_particle_starts_its_variables_afresh",
        "a_variable_that_the_step_cannot_follow_is_named",
    ),
}

pytestmark = pytest.mark.slow
for module, names in REUSED.items():
    globals().update({f"test_{n}": getattr(import_module(module), f"test_{n}") for n in names})
