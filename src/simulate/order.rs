//! The order of a simulation: whatever a statement reads is drawn before it.

use rustc_hash::FxHashMap;

use crate::graph::{Node, Stage};
use crate::model::{Model, Responses};

#[derive(Clone, Copy)]
pub enum Step {
    Compute(Node),
    /// A term, and one of its statements.
    Draw(u32, u32),
}

enum Work {
    Visit(Node),
    /// A place among the statements that are drawn.
    Begin(usize),
    Emit(Step),
}

/// Depth first. A statement that reads its own left side sees the original value. `followers`
/// are written along with their node.
pub fn order(
    model: &Model,
    responses: &Responses,
    followers: &FxHashMap<Node, Vec<Node>>,
    drawn: &[(u32, u32)],
) -> Vec<Step> {
    let graph = &model.graph;
    let statement = |at: usize| &model.terms[drawn[at].0 as usize].statements[drawn[at].1 as usize];
    let derived = |at: usize| {
        statement(at)
            .left()
            .iter()
            .filter_map(|left| responses.derived.get(left))
    };
    // The statement that last writes each node, and for a total, those that write its cells first.
    let (mut writer, mut earlier) = (
        FxHashMap::<Node, usize>::default(),
        vec![Vec::new(); drawn.len()],
    );
    let mut is_repeat = vec![true; drawn.len()];
    for (at, is_repeat) in is_repeat.iter_mut().enumerate() {
        for &left in statement(at)
            .left()
            .iter()
            .filter(|&&left| graph.stage(left) != Stage::Constant)
        {
            *is_repeat &= *writer.entry(left).or_insert(at) != at;
        }
    }
    for rescales in [false, true] {
        for at in (0..drawn.len()).filter(|&at| !is_repeat[at]) {
            let own = derived(at).filter(|response| response.rescales == rescales);
            for &cell in own.flat_map(|response| &response.cells) {
                earlier[at].extend(writer.insert(cell, at));
            }
        }
    }
    for (cell, followers) in followers {
        let at = writer.get(cell).copied();
        writer.extend(
            followers
                .iter()
                .filter_map(|&follower| Some((follower, at?))),
        );
    }
    let mut pending = vec![false; graph.len()];
    writer.keys().for_each(|node| pending[node.index()] = true);
    for node in graph.nodes() {
        pending[node.index()] |= graph
            .arguments(node)
            .iter()
            .any(|each| pending[each.index()]);
    }
    let (mut steps, mut begun) = (Vec::new(), is_repeat);
    let mut work: Vec<Work> = (0..drawn.len()).rev().map(Work::Begin).collect();
    while let Some(next) = work.pop() {
        match next {
            Work::Emit(step) => steps.push(step),
            Work::Begin(at) if std::mem::replace(&mut begun[at], true) => {}
            Work::Begin(at) => {
                work.push(Work::Emit(Step::Draw(drawn[at].0, drawn[at].1)));
                let read = statement(at)
                    .right()
                    .iter()
                    .chain(derived(at).flat_map(|each| &each.inputs));
                work.extend(read.map(|&each| Work::Visit(each)));
                work.extend(earlier[at].iter().map(|&each| Work::Begin(each)));
            }
            Work::Visit(node) if !std::mem::take(&mut pending[node.index()]) => {}
            Work::Visit(node) => match writer.get(&node) {
                Some(&at) => work.push(Work::Begin(at)),
                None => {
                    work.push(Work::Emit(Step::Compute(node)));
                    work.extend(graph.arguments(node).iter().map(|&each| Work::Visit(each)));
                }
            },
        }
    }
    steps
}
