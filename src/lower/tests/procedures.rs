use super::assert_values;
use crate::testing::{lower, report};

#[test]
fn views_share_cells_and_copies_do_not() {
    let declarations = "dim a = 1..3  data d[a] = [1, 2, 3]
        fn double(v, var calls) { v *= 2  calls += 1 }
        procedure {
          var m[i in 1..2, a] = 10 * i  var copy = d  var calls = 0  var ragged[i in 1..3, 1..i] = i
          alias row = m[2]  row[1..2] = reindex(d[2..3], 1)  m[:, 3] = [7, 8]
          double(copy[2..3], calls)  double(m[1], calls)
          alias row := reindex(row, 0)  row[0] -= 1
          copy[2..3] = reindex(copy[1..2], 2)
        }";
    assert_values(
        declarations,
        &[],
        &[
            ("m", &[20.0, 20.0, 14.0, 1.0, 3.0, 8.0]),
            ("copy", &[1.0, 1.0, 4.0]),
            ("d", &[1.0, 2.0, 3.0]),
            ("[calls, sum(ragged)]", &[2.0, 14.0]),
        ],
    );
}

/// Control flow on a parameter, against the same steps in Rust.
#[test]
fn both_ways_of_every_condition_on_a_parameter_are_kept() {
    let (_, model) = lower(
        "param x = 0
         fn first_above(limit) { var k = 0  while k < 5 { k += 1  if k * k > limit { return k } }  return -1 }
         procedure {
           var total = 0  var halved = x  var turns = 0  var inner = 0
           for i in 1..6 {
             if x < i - 3 { continue } else if x > 4 * i { break }
             for j in 1..3 { if x * j > 7 { break }  inner += 1 }
             total += i
           }
           while halved > 1 limit 6 { halved /= 2  turns += 1 }
           if x < -50 { fail \"too low\" }
         }
         report all = [total, inner, halved, turns, first_above(x)]  penalty p = 0 * total",
    );
    let at = |x: f64| model.values_at(&[x], &[]);
    for x in (-12..120).map(|quarter| f64::from(quarter) / 4.0) {
        let (mut total, mut inner, mut halved, mut turns) = (0.0, 0.0, x, 0.0);
        for i in (1..=6).map(f64::from) {
            if x < i - 3.0 {
                continue;
            } else if x > 4.0 * i {
                break;
            }
            inner += (1..=3).take_while(|&j| x * f64::from(j) <= 7.0).count() as f64;
            total += i;
        }
        while halved > 1.0 {
            (halved, turns) = (halved / 2.0, turns + 1.0);
        }
        let above = (1..=5).map(f64::from).find(|k| k * k > x).unwrap_or(-1.0);
        let values = at(x);
        let found: Vec<_> = report(&model, "all")
            .nodes
            .iter()
            .map(|node| values[node.index()])
            .collect();
        assert_eq!(
            (found, values[model.objective.index()]),
            (vec![total, inner, halved, turns, above], 0.0),
            "at {x}"
        );
    }
    assert!(
        [-60.0, 70.0]
            .iter()
            .all(|&x| at(x)[model.objective.index()].is_nan())
    );
}

#[test]
fn a_procedure_first_needed_by_a_root_can_still_fail() {
    let (_, model) = lower(
        "param x = 1  let root = solve(r in (-9, 9): r == level)
         procedure { var level = x  if x < 0 { fail \"negative\" } }  penalty p = root",
    );
    let objective = |x: f64| model.values_at(&[x], &[])[model.objective.index()];
    assert!(objective(2.0) == 2.0 && objective(-2.0).is_nan());
}
