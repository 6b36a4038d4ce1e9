use super::*;
use crate::consensus::Peering;
use crate::consensus::survey::{Heard, Standing};

const CLUSTER: u64 = 77;
const LONG: Duration = Duration::from_secs(60);

fn seat(number: u64) -> Address {
    Address::new("sentinel", number as u16).unwrap()
}

/// A new sentinel `me`, at the seat of that number, whose peer lines name seats 1 to `seats`.
fn newcomer(me: SentinelId, seats: u64) -> Survey {
    let mut survey = Survey {
        now: Instant::now(),
        peering: Peering { peers: (1..=seats).map(seat).collect(), ..Peering::default() },
        own: Standing { me, ..Standing::default() },
        answers: BTreeMap::new(),
        callers: BTreeMap::new(),
    };
    hear(&mut survey, me, Greeting { id: me, ..Greeting::default() });
    survey
}

/// Voter `me` of a cluster of 1, 2 and 3.
fn voter(me: SentinelId) -> Survey {
    let mut survey = newcomer(me, 3);
    survey.own.cluster = Some(CLUSTER);
    survey.own.members = (1..=3).map(|id| (id, seat(id))).collect();
    survey.own.electorates = vec![[1, 2, 3].into()];
    survey.own.applied_index = 1;
    survey
}

fn fresh(id: SentinelId) -> Greeting {
    Greeting { id, ..Greeting::default() }
}

fn kin(id: SentinelId) -> Greeting {
    Greeting { cluster: CLUSTER, ..fresh(id) }
}

/// `greeting` answers at a seat, and calls.
fn hear(survey: &mut Survey, number: u64, greeting: Greeting) {
    let greeting = Greeting { address: seat(number).to_string(), ..greeting };
    let heard = Heard { greeting, at: survey.now, round_trip: Duration::ZERO };
    survey.callers.insert(heard.greeting.id, heard.clone());
    survey.answers.insert(seat(number), heard);
}

fn pass(survey: &mut Survey, time: Duration) {
    survey.now += time;
    let heard = survey.answers.values_mut().chain(survey.callers.values_mut());
    heard.for_each(|heard| heard.at += time);
}

/// The first action, with the time that it took, while everyone keeps giving the same answers.
fn first_action(mut survey: Survey) -> Option<(Action, Duration)> {
    let (mut council, start) = (Council::default(), survey.now);
    while survey.now - start < LONG {
        if let Some(action) = council.decide(&survey) {
            return Some((action, survey.now - start));
        }
        pass(&mut survey, Duration::from_millis(100));
    }
    None
}

fn action(survey: &Survey) -> Option<Action> {
    first_action(survey.clone()).map(|(action, _)| action)
}

#[test]
fn a_minority_never_founds_and_a_majority_seats_the_absent() {
    let mut survey = newcomer(1, 5);
    hear(&mut survey, 2, fresh(2));
    assert_eq!(action(&survey), None);
    hear(&mut survey, 3, fresh(3));
    let present = (1..=3).map(|id| (id, seat(id))).collect();
    let founding = Action::Found { present, absent: vec![seat(4), seat(5)] };
    assert_eq!(first_action(survey), Some((founding, FOUNDING_GRACE)));
}

#[test]
fn a_late_arrival_does_not_make_two_founders() {
    let (mut survey, mut council) = (newcomer(2, 3), Council::default());
    hear(&mut survey, 1, fresh(1));
    assert_eq!(council.decide(&survey), None);
    pass(&mut survey, FOUNDING_GRACE);
    hear(&mut survey, 3, fresh(3));
    assert_eq!(council.decide(&survey), None, "it is the first one's turn");
    pass(&mut survey, FOUNDING_GRACE);
    assert!(matches!(council.decide(&survey), Some(Action::Found { .. })));
}

#[test]
fn a_sentinel_that_has_only_voted_waits_as_long_as_the_founder_answers() {
    let mut survey = newcomer(1, 3);
    survey.own.cluster = Some(CLUSTER);
    hear(&mut survey, 2, kin(2));
    assert_eq!(action(&survey), Some(Action::Abandon));
    hear(&mut survey, 3, Greeting { knows_members: true, ..kin(3) });
    assert_eq!(action(&survey), None);
}

#[test]
fn one_peer_under_two_names_counts_once() {
    let mut survey = newcomer(1, 5);
    hear(&mut survey, 2, fresh(2));
    hear(&mut survey, 3, fresh(2));
    assert_eq!(action(&survey), None);
}

#[test]
fn nobody_founds_beside_an_existing_cluster() {
    let mut survey = newcomer(1, 3);
    hear(&mut survey, 2, fresh(2));
    hear(&mut survey, 3, kin(3));
    assert_eq!(action(&survey), None);
}

#[test]
fn no_campaign_while_the_others_hear_a_leader_or_are_silent() {
    let mut survey = voter(1);
    assert_eq!(action(&survey), None);
    hear(&mut survey, 2, Greeting { leader: 3, ..kin(2) });
    assert_eq!(action(&survey), None);
}

#[test]
fn a_leader_that_has_been_slow_may_be_silent_for_longer() {
    let mut survey = voter(1);
    hear(&mut survey, 3, Greeting { leader: 3, ..kin(3) });
    survey.now += LEADER_SILENCE;
    assert_eq!(survey.leader(), None);
    survey.answers.get_mut(&seat(3)).unwrap().round_trip = LEADER_SILENCE;
    assert_eq!(survey.leader(), Some(3));
}

#[test]
fn the_longest_log_campaigns_first() {
    let mut survey = voter(1);
    survey.own.last_log_index = 5;
    hear(&mut survey, 2, Greeting { last_log_index: 4, ..kin(2) });
    assert_eq!(first_action(survey.clone()), Some((Action::Campaign, SETTLING)));
    hear(&mut survey, 2, Greeting { last_log_index: 6, ..kin(2) });
    assert_eq!(first_action(survey), Some((Action::Campaign, SETTLING + HEAD_START)));
}

#[test]
fn a_sentinel_that_has_just_voted_gives_the_winner_time_to_say_so() {
    let (mut survey, mut council) = (voter(3), Council::default());
    council.decide(&survey);
    pass(&mut survey, SETTLING);
    (survey.own.term, survey.own.follows) = (1, true);
    hear(&mut survey, 2, kin(2));
    assert_eq!(council.decide(&survey), None);
    pass(&mut survey, HEAD_START);
    assert_eq!(council.decide(&survey), Some(Action::Campaign));
}

#[test]
fn a_campaign_on_a_slow_disk_gets_time_to_end() {
    let (mut survey, mut council) = (voter(3), Council::default());
    hear(&mut survey, 2, Greeting { write_ms: 1000, ..kin(2) });
    council.decide(&survey);
    for (time, expected) in [(1, Some(Action::Campaign)), (4, None), (1, Some(Action::Campaign))] {
        pass(&mut survey, Duration::from_secs(time));
        assert_eq!(council.decide(&survey), expected);
    }
}

#[test]
fn a_wiped_sentinel_learns_and_then_takes_its_old_seat() {
    let mut survey = voter(1);
    survey.own.elected = true;
    hear(&mut survey, 2, kin(2));
    hear(&mut survey, 3, fresh(9));
    assert_eq!(action(&survey), Some(Action::Record(9, seat(3))));

    survey.own.members.insert(9, seat(3));
    survey.own.membership_index = 4;
    assert_eq!(action(&survey), None);
    hear(&mut survey, 3, Greeting { applied_index: 4, ..kin(9) });
    assert_eq!(action(&survey), Some(Action::SetVoters([1, 2, 9].into())));
}

#[test]
fn a_stranger_on_a_freed_address_is_not_admitted() {
    let mut survey = voter(1);
    survey.own.elected = true;
    hear(&mut survey, 2, kin(2));
    hear(&mut survey, 3, fresh(9));
    survey.callers.remove(&9);
    assert_eq!(action(&survey), None);
}

#[test]
fn a_cluster_is_given_up_only_when_a_majority_is_provably_gone() {
    let mut survey = voter(1);
    hear(&mut survey, 2, fresh(8));
    assert_eq!(action(&survey), None, "the third may come back");
    hear(&mut survey, 3, fresh(9));
    assert_eq!(action(&survey), Some(Action::Abandon));
    survey.callers.remove(&9);
    assert_eq!(action(&survey), None, "a stranger that does not call proves nothing");
}

#[test]
fn swapped_addresses_doom_nothing() {
    let mut survey = voter(1);
    hear(&mut survey, 2, kin(3));
    hear(&mut survey, 3, kin(2));
    assert_eq!(action(&survey), Some(Action::Campaign));
}

#[test]
fn a_sentinel_that_stays_behind_has_no_majority() {
    let (mut survey, mut council) = (voter(1), Council::default());
    assert!(!council.has_majority(&survey));
    hear(&mut survey, 2, Greeting { applied_index: 1, ..kin(2) });
    assert!(council.has_majority(&survey));
    hear(&mut survey, 2, Greeting { applied_index: 2, ..kin(2) });
    assert!(council.has_majority(&survey), "a write on its way is no reason");
    pass(&mut survey, 2 * IN_TOUCH);
    assert!(!council.has_majority(&survey));
    survey.own.applied_index = 2;
    assert!(council.has_majority(&survey));
}
