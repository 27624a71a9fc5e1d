//! The machine instructions of each operation.
//!
//! All arithmetic is on pairs of numbers. A lone instance fills both halves: that costs no more
//! than scalar code, and `select` needs no branch.

use std::sync::Arc;

use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::types::{F64, F64X2, I64};
use cranelift_codegen::ir::{
    AbiParam, InstBuilder, MemFlagsData, Signature, StackSlotData, StackSlotKind, Type, Value,
};
use cranelift_frontend::FunctionBuilder;

use crate::graph::{Formula, Graph, Node, Op, find_root, special};

/// What compiled code holds the addresses of.
#[derive(Default)]
pub struct Callees {
    ops: Vec<Arc<Op>>,
    equations: Vec<Arc<Formula>>,
}

extern "C" fn apply(op: &Op, a: f64, b: f64) -> f64 {
    op.apply([a, b, a])
}

/// # Safety
/// `arguments` must point to one more number than the equation has operands.
unsafe extern "C" fn solve(equation: &Formula, arguments: *const f64) -> f64 {
    // SAFETY: `Operations::call_on_stack` passes a stack slot of that length.
    find_root(equation, unsafe {
        std::slice::from_raw_parts(arguments, equation.operands() + 1)
    })
}

extern "C" fn call_special(_: usize, arguments: &[f64; 7]) -> f64 {
    special(*arguments)
}

pub struct Operations<'a> {
    pub builder: FunctionBuilder<'a>,
    pub callees: Callees,
}

impl Operations<'_> {
    pub fn constant(&mut self, value: f64) -> Value {
        let bytes = [value.to_le_bytes(); 2].concat();
        let constant = self.builder.func.dfg.constants.insert(bytes.into());
        self.builder.ins().vconst(F64X2, constant)
    }

    /// All ones where the comparison holds.
    fn mask(&mut self, comparison: FloatCC, a: Value, b: Value) -> Value {
        let mask = self.builder.ins().fcmp(comparison, a, b);
        self.builder.ins().bitcast(F64X2, MemFlagsData::new(), mask)
    }

    fn nonzero(&mut self, a: Value) -> Value {
        let zero = self.constant(0.0);
        self.mask(FloatCC::NotEqual, a, zero)
    }

    fn indicator(&mut self, comparison: FloatCC, a: Value, b: Value) -> Value {
        let (mask, one) = (self.mask(comparison, a, b), self.constant(1.0));
        self.builder.ins().band(mask, one)
    }

    /// `paired` says whether the halves of the arguments may differ.
    pub fn operation(
        &mut self,
        graph: &Graph,
        node: Node,
        arguments: &[Value],
        paired: bool,
    ) -> Value {
        let [a, b, c] = [0, 1, 2].map(|at| arguments[at.min(arguments.len() - 1)]);
        match graph.op(node) {
            Op::Leaf | Op::Detach => a,
            Op::Add => self.builder.ins().fadd(a, b),
            Op::Subtract => self.builder.ins().fsub(a, b),
            Op::Multiply => self.builder.ins().fmul(a, b),
            Op::Divide => self.builder.ins().fdiv(a, b),
            Op::Square => self.builder.ins().fmul(a, a),
            Op::Sqrt => self.builder.ins().sqrt(a),
            Op::Min => self.builder.ins().fmin(a, b),
            Op::Max => self.builder.ins().fmax(a, b),
            Op::Negate => {
                let sign = self.constant(-0.0);
                self.builder.ins().bxor(a, sign)
            }
            Op::Abs => {
                let all_but_sign = self.constant(f64::from_bits(u64::MAX >> 1));
                self.builder.ins().band(a, all_but_sign)
            }
            Op::MultiplyOrZero => {
                let (first, second) = (self.nonzero(a), self.nonzero(b));
                let (both, product) = (
                    self.builder.ins().band(first, second),
                    self.builder.ins().fmul(a, b),
                );
                self.builder.ins().band(both, product)
            }
            Op::Less => self.indicator(FloatCC::LessThan, a, b),
            Op::LessOrEqual => self.indicator(FloatCC::LessThanOrEqual, a, b),
            Op::Equal => self.indicator(FloatCC::Equal, a, b),
            Op::Select => {
                let mask = self.nonzero(a);
                self.builder.ins().bitselect(mask, b, c)
            }
            op @ (Op::Floor | Op::Power | Op::Function(_)) => {
                self.callees.ops.push(Arc::new(op));
                let op =
                    Arc::as_ptr(&self.callees.ops[self.callees.ops.len() - 1]).expose_provenance();
                self.each_half(&[a, b], paired, |this, halves| {
                    this.call(apply as *const (), op, halves, F64)
                })
            }
            Op::Matrix | Op::Block | Op::Part => unreachable!("no kernel holds a matrix"),
            Op::Root => {
                let equation = graph.equation(node).expect("a root has an equation");
                self.callees.equations.push(Arc::clone(equation));
                let equation = Arc::as_ptr(equation).expose_provenance();
                self.each_half(arguments, paired, |this, halves| {
                    this.call_on_stack(solve as *const (), equation, halves)
                })
            }
            Op::Special => self.each_half(arguments, paired, |this, halves| {
                this.call_on_stack(call_special as *const (), 0, halves)
            }),
        }
    }

    fn each_half(
        &mut self,
        arguments: &[Value],
        paired: bool,
        scalar: impl Fn(&mut Self, &[Value]) -> Value,
    ) -> Value {
        let half = |this: &mut Self, lane: u8| {
            let halves: Vec<_> = arguments
                .iter()
                .map(|&pair| this.builder.ins().extractlane(pair, lane))
                .collect();
            scalar(this, &halves)
        };
        let first = half(self, 0);
        let both = self.builder.ins().splat(F64X2, first);
        if !paired {
            return both;
        }
        let second = half(self, 1);
        self.builder.ins().insertlane(both, second, 1)
    }

    /// Calls a function of two addresses: `first`, and that of a copy of the arguments.
    fn call_on_stack(&mut self, function: *const (), first: usize, arguments: &[Value]) -> Value {
        let bytes = size_of::<f64>() * arguments.len();
        let slot = self.builder.create_sized_stack_slot(StackSlotData::new(
            StackSlotKind::ExplicitSlot,
            bytes as u32,
            3,
        ));
        let address = self.builder.ins().stack_addr(I64, slot, 0);
        for (offset, &argument) in (0..).step_by(size_of::<f64>()).zip(arguments) {
            self.builder
                .ins()
                .store(MemFlagsData::trusted(), argument, address, offset);
        }
        self.call(function, first, &[address], I64)
    }

    /// Calls a function of an address and some arguments of one type.
    fn call(
        &mut self,
        function: *const (),
        address: usize,
        arguments: &[Value],
        kind: Type,
    ) -> Value {
        let mut signature = Signature::new(self.builder.func.signature.call_conv);
        signature.params.push(AbiParam::new(I64));
        signature
            .params
            .extend(arguments.iter().map(|_| AbiParam::new(kind)));
        signature.returns.push(AbiParam::new(F64));
        let signature = self.builder.import_signature(signature);
        let function = self
            .builder
            .ins()
            .iconst(I64, function.expose_provenance() as i64);
        let address = self.builder.ins().iconst(I64, address as i64);
        let call = self.builder.ins().call_indirect(
            signature,
            function,
            &[&[address], arguments].concat(),
        );
        self.builder.inst_results(call)[0]
    }
}
