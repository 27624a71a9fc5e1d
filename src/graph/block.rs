//! Operations on matrices as single nodes.
//!
//! A node has room for one number. That of a matrix or a block is a digest of what it holds, by which
//! the interpreter finds a block's result for each of its parts without computing it again.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use super::{Graph, Node, Op, Stage};
use crate::math::matrix::Operation;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct BlockRecord {
    /// `None` for a matrix.
    operation: Option<Operation>,
    pub arguments: Arc<[Node]>,
}

const MOST_REMEMBERED: usize = 4;

thread_local! {
    /// The latest results, each with its block's digest.
    static RESULTS: RefCell<VecDeque<(f64, Vec<f64>)>> = RefCell::default();
}

impl Graph {
    fn block_node(&mut self, record: BlockRecord) -> (Node, bool) {
        if let Some(&node) = self.sharing.blocks.get(&record) {
            return (node, false);
        }
        let stage = record
            .arguments
            .iter()
            .map(|&each| self.stage(each))
            .fold(Stage::Data, Stage::max);
        let op = if record.operation.is_some() {
            Op::Block
        } else {
            Op::Matrix
        };
        self.blocks.push(record.clone());
        let node = self.push(op, [Node::at(self.blocks.len() - 1); 3], stage);
        self.sharing.blocks.insert(record, node);
        (node, true)
    }

    /// These entries as an operand of a block.
    pub fn matrix(&mut self, entries: Vec<Node>) -> Node {
        self.block_node(BlockRecord {
            operation: None,
            arguments: entries.into(),
        })
        .0
    }

    /// The numbers that an operation gives.
    pub fn block(&mut self, operation: Operation, matrices: &[Node]) -> Vec<Node> {
        let count = operation.parts();
        let (block, is_new) = self.block_node(BlockRecord {
            operation: Some(operation),
            arguments: matrices.into(),
        });
        for _ in (0..count).filter(|_| is_new) {
            self.push(Op::Part, [block; 3], self.stage(block));
        }
        (1..=count)
            .map(|part| Node::at(block.index() + part))
            .collect()
    }

    pub fn operation(&self, node: Node) -> Option<&Operation> {
        let record = &self.records[node.index()];
        self.blocks
            .get(record.arguments[0].index())
            .filter(|_| record.op == Op::Block)?
            .operation
            .as_ref()
    }

    /// The block that a part is of, and its place in that block's result.
    #[inline]
    pub fn part_of(&self, node: Node) -> Option<(Node, usize)> {
        let block = self.records[node.index()].arguments[0];
        (self.op(node) == Op::Part).then(|| (block, node.index() - block.index() - 1))
    }

    /// A matrix, a block or a part of another graph, on the copies of its arguments.
    pub fn copy_of_block(
        &mut self,
        from: &Graph,
        node: Node,
        arguments: Vec<Node>,
    ) -> Option<Node> {
        Some(
            match (from.op(node), from.operation(node), from.part_of(node)) {
                (Op::Matrix, ..) => self.matrix(arguments),
                (_, Some(operation), _) => {
                    Node::at(self.block(operation.clone(), &arguments)[0].index() - 1)
                }
                (.., part) => Node::at(arguments[0].index() + 1 + part?.1),
            },
        )
    }

    /// NaN for a matrix that has an entry which is not finite, and for a block that has no result.
    pub(super) fn compute_matrix(&self, node: Node, value: &dyn Fn(Node) -> f64) -> f64 {
        if let Some((block, part)) = self.part_of(node) {
            let digest = value(block);
            return if digest.is_nan() {
                digest
            } else {
                self.read_result(block, digest, value, |result| result[part])
            };
        }
        let mut hasher = DefaultHasher::new();
        self.operation(node).hash(&mut hasher);
        for &argument in self.arguments(node) {
            match value(argument) {
                number if number.is_finite() => hasher.write_u64(number.to_bits()),
                _ => return f64::NAN,
            }
        }
        // Any bits but those of an infinity or a NaN.
        let digest = f64::from_bits(hasher.finish() >> 2);
        let fails = |result: &[f64]| result.iter().any(|entry| entry.is_nan());
        if self.op(node) == Op::Block && self.read_result(node, digest, value, fails) {
            f64::NAN
        } else {
            digest
        }
    }

    fn read_result<T>(
        &self,
        block: Node,
        digest: f64,
        value: &dyn Fn(Node) -> f64,
        read: impl FnOnce(&[f64]) -> T,
    ) -> T {
        RESULTS.with_borrow_mut(|results| {
            if let Some((_, result)) = results.iter().find(|each| each.0 == digest) {
                return read(result);
            }
            let entries = |&matrix: &Node| {
                self.arguments(matrix)
                    .iter()
                    .map(|&each| value(each))
                    .collect()
            };
            let operands: Vec<Vec<f64>> = self.arguments(block).iter().map(entries).collect();
            let operation = self.operation(block).expect("a block has an operation");
            let mut result = vec![0.0; operation.length()];
            operation.apply(
                &operands.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                &mut result,
            );
            results.truncate(MOST_REMEMBERED - 1);
            results.push_front((digest, result));
            read(&results[0].1)
        })
    }
}
