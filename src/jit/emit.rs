//! The loops around a routine.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, F64X2, I64};
use cranelift_codegen::ir::{
    AbiParam, Block, BlockArg, Function, InstBuilder, MemFlagsData, Signature, Value,
};
use cranelift_codegen::isa::TargetIsa;
use cranelift_frontend::{FuncInstBuilder, FunctionBuilder, FunctionBuilderContext};

use super::access::{Access, AccessPattern};
use super::compiler::Variant;
use super::operations::{Callees, Operations};
use crate::graph::Node;
use crate::program::{Address, Array, Routine};

const FLAGS: MemFlagsData = MemFlagsData::new().with_notrap();
const NUMBER: i64 = size_of::<f64>() as i64;
const SLOT: i64 = size_of::<u32>() as i64;

pub fn signature(isa: &dyn TargetIsa) -> Signature {
    let mut signature = Signature::new(isa.default_call_conv());
    signature.params.extend([AbiParam::new(I64); 5]);
    signature
}

/// Builds the function for a routine. Each instance has `partials` partial derivatives.
pub fn function(
    function: &mut Function,
    context: &mut FunctionBuilderContext,
    isa: &dyn TargetIsa,
    routine: &Routine,
    variant: &Variant,
    partials: usize,
) -> Callees {
    function.signature = signature(isa);
    let mut builder = FunctionBuilder::new(function, context);
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let [values, second, slopes, table, end] =
        std::array::from_fn(|at| builder.block_params(entry)[at]);
    let columns = match &variant.pattern {
        AccessPattern::Rows => vec![Access::Listed; variant.kernel.width()],
        AccessPattern::Runs { columns, .. } => columns.clone(),
    };
    let mut emitter = Emitter {
        operations: Operations {
            builder,
            callees: Callees::default(),
        },
        routine,
        arrays: [values, second, slopes],
        firsts: vec![None; columns.len()],
        fixed: vec![None; routine.graph.len()],
        columns,
    };
    match variant.pattern {
        _ if routine.stores.is_empty() => {}
        AccessPattern::Rows => emitter.rows(table, end, partials),
        AccessPattern::Runs { paired, .. } => emitter.runs(table, end, paired),
    }
    let Operations {
        mut builder,
        callees,
    } = emitter.operations;
    builder.ins().return_(&[]);
    builder.seal_all_blocks();
    builder.finalize(isa.frontend_config());
    callees
}

struct Emitter<'a> {
    operations: Operations<'a>,
    routine: &'a Routine,
    columns: Vec<Access>,
    /// The start of the values, of the adjoints, and of the slopes or partials.
    arrays: [Value; 3],
    /// The first slot of the current run, for each column that is not listed.
    firsts: Vec<Option<Value>>,
    /// The nodes that are the same throughout the current run.
    fixed: Vec<Option<Value>>,
}

/// What changes from one turn of a loop to the next.
#[derive(Clone)]
struct Turn {
    /// The listed slots of the instance.
    table: Value,
    /// Each array, moved on by the instances already done.
    arrays: [Value; 3],
    /// The total so far for each store to a fixed column.
    totals: Vec<Value>,
}

/// The work of one turn.
struct Instance {
    paired: bool,
    nodes: Vec<Option<Value>>,
    /// The slots that have been read from the table, by column and half.
    slots: Vec<[Option<Value>; 2]>,
}

fn array_number(array: Array) -> usize {
    match array {
        Array::Values => 0,
        Array::Adjoints => 1,
        Array::Slopes | Array::Partials => 2,
    }
}

fn block_arguments(values: &[Value]) -> Vec<BlockArg> {
    values.iter().map(|&value| value.into()).collect()
}

impl<'a> Emitter<'a> {
    fn builder(&mut self) -> &mut FunctionBuilder<'a> {
        &mut self.operations.builder
    }

    fn ins(&mut self) -> FuncInstBuilder<'_, 'a> {
        self.operations.builder.ins()
    }

    /// A block that takes values of the same types as these.
    fn block_like(&mut self, values: &[Value]) -> (Block, Vec<Value>) {
        let builder = self.builder();
        let block = builder.create_block();
        let parameters = values
            .iter()
            .map(|&value| builder.append_block_param(block, builder.func.dfg.value_type(value)));
        (block, parameters.collect())
    }

    /// Repeats `body` on the carried values for as long as the first is below `end`, and at least once.
    fn repeat(
        &mut self,
        carried: &[Value],
        end: Value,
        body: impl FnOnce(&mut Self, &[Value]) -> Vec<Value>,
    ) -> Vec<Value> {
        let (head, parameters) = self.block_like(carried);
        let after = self.builder().create_block();
        self.ins().jump(head, &block_arguments(carried));
        self.builder().switch_to_block(head);
        let next = body(self, &parameters);
        let more = self.ins().icmp(IntCC::UnsignedLessThan, next[0], end);
        self.ins()
            .brif(more, head, &block_arguments(&next), after, &[]);
        self.builder().switch_to_block(after);
        next
    }

    /// Runs `body` on the carried values only if the first compares so with `other`.
    fn when(
        &mut self,
        carried: &[Value],
        test: IntCC,
        other: Value,
        body: impl FnOnce(&mut Self) -> Vec<Value>,
    ) -> Vec<Value> {
        let (after, results) = self.block_like(carried);
        let inside = self.builder().create_block();
        let holds = self.ins().icmp(test, carried[0], other);
        self.ins()
            .brif(holds, inside, &[], after, &block_arguments(carried));
        self.builder().switch_to_block(inside);
        let next = body(self);
        self.ins().jump(after, &block_arguments(&next));
        self.builder().switch_to_block(after);
        results
    }

    fn rows(&mut self, table: Value, end: Value, partials: usize) {
        let carried = [table, self.arrays[2]];
        let carried = &carried[..1 + usize::from(partials > 0)];
        self.repeat(carried, end, |this, carried| {
            let mut turn = this.turn(carried[0], Vec::new());
            turn.arrays[2] = *carried.get(1).unwrap_or(&turn.arrays[2]);
            this.instance(&mut turn, false);
            let strides = [this.listed() * SLOT, partials as i64 * NUMBER];
            let advance = |(&value, stride)| this.ins().iadd_imm_s(value, stride);
            carried.iter().zip(strides).map(advance).collect()
        });
    }

    fn turn(&self, table: Value, totals: Vec<Value>) -> Turn {
        Turn {
            table,
            arrays: self.arrays,
            totals,
        }
    }

    fn listed(&self) -> i64 {
        self.listed_before(self.columns.len())
    }

    fn listed_before(&self, column: usize) -> i64 {
        let before = self.columns[..column].iter();
        before.filter(|&&access| access == Access::Listed).count() as i64
    }

    fn runs(&mut self, table: Value, end: Value, paired: bool) {
        let mut fixed: Vec<_> = self.routine.stores.iter().map(|each| each.0).collect();
        fixed.retain(|address| self.columns[address.1] == Access::Fixed);
        self.repeat(&[table], end, |this, carried| {
            let length = this.ins().uload32(FLAGS, carried[0], 0);
            let mut header = SLOT;
            for column in 0..this.columns.len() {
                if this.columns[column] != Access::Listed {
                    let first = this.ins().uload32(FLAGS, carried[0], header as i32);
                    this.firsts[column] = Some(first);
                    header += SLOT;
                }
            }
            let table = this.ins().iadd_imm_s(carried[0], header);
            this.hoist();
            let totals = vec![this.operations.constant(0.0); fixed.len()];
            let turn = this.run(this.turn(table, totals), length, paired);
            for (&address, total) in fixed.iter().zip(turn.totals) {
                let place = this.first_place(this.arrays, address);
                let total = this.ins().extractlane(total, 0);
                this.store(place, total);
            }
            vec![turn.table]
        });
    }

    /// The instances of one run: in pairs while two are left, and then the last alone.
    fn run(&mut self, start: Turn, length: Value, paired: bool) -> Turn {
        let loads = self.routine.loads.iter().map(|each| each.1);
        let addresses = loads.chain(self.routine.stores.iter().map(|each| each.0));
        let walked = addresses.filter(|address| self.columns[address.1] == Access::Consecutive);
        let moves = |array| walked.clone().any(|each| array_number(each.0) == array);
        // The values always move, as they count the instances.
        let moving: Vec<usize> = (0..3).filter(|&array| array == 0 || moves(array)).collect();
        let lists = self.listed() > 0;
        let pack = |turn: &Turn| -> Vec<Value> {
            let arrays = moving.iter().map(|&array| turn.arrays[array]);
            let pointers = arrays.chain(lists.then_some(turn.table));
            pointers.chain(turn.totals.iter().copied()).collect()
        };
        let unpack = |carried: &[Value]| {
            let mut turn = start.clone();
            for (&array, &value) in moving.iter().zip(carried) {
                turn.arrays[array] = value;
            }
            if lists {
                turn.table = carried[moving.len()];
            }
            turn.totals = carried[moving.len() + usize::from(lists)..].to_vec();
            turn
        };
        let advance = |this: &mut Self, carried: &[Value], paired: bool| {
            let (mut turn, instances) = (unpack(carried), 1 + i64::from(paired));
            this.instance(&mut turn, paired);
            for &array in &moving {
                turn.arrays[array] = this
                    .ins()
                    .iadd_imm_s(turn.arrays[array], instances * NUMBER);
            }
            let stride = instances * this.listed() * SLOT;
            turn.table = this.ins().iadd_imm_s(turn.table, stride);
            pack(&turn)
        };
        let (end, carried) = (self.place(self.arrays[0], length), pack(&start));
        if !paired {
            let all = self.repeat(&carried, end, |this, carried| advance(this, carried, false));
            return unpack(&all);
        }
        let last = self.ins().iadd_imm_s(end, -NUMBER);
        let carried = self.when(&carried, IntCC::UnsignedLessThan, last, |this| {
            let mut turn =
                unpack(&this.repeat(&carried, last, |this, carried| advance(this, carried, true)));
            for total in &mut turn.totals {
                let second = this.ins().extractlane(*total, 1);
                let second = this.ins().splat(F64X2, second);
                *total = this.ins().fadd(*total, second);
            }
            pack(&turn)
        });
        unpack(&self.when(&carried, IntCC::Equal, last, |this| {
            advance(this, &carried, false)
        }))
    }

    /// Computes, ahead of a run, every node that depends only on fixed columns.
    fn hoist(&mut self) {
        let (routine, graph) = (self.routine, &self.routine.graph);
        for node in routine.needed() {
            self.fixed[node.index()] = match (routine.source(node), graph.as_constant(node)) {
                (Some(address), _) if self.columns[address.1] == Access::Fixed => {
                    let place = self.first_place(self.arrays, address);
                    Some(self.load_twice(place))
                }
                (Some(_), _) => None,
                (_, Some(constant)) => Some(self.operations.constant(constant)),
                _ => {
                    let fixed = |each: &Node| self.fixed[each.index()];
                    let all: Option<Vec<_>> = graph.arguments(node).iter().map(fixed).collect();
                    all.map(|arguments| self.operations.operation(graph, node, &arguments, false))
                }
            };
        }
    }

    fn place(&mut self, array: Value, slot: Value) -> Value {
        let offset = self.ins().ishl_imm_u(slot, 3);
        self.ins().iadd(array, offset)
    }

    /// Where a column that is not listed starts in the current run, counting from these arrays.
    fn first_place(&mut self, arrays: [Value; 3], (array, column): Address) -> Value {
        let first = self.firsts[column].expect("a run gives the first slot of such a column");
        self.place(arrays[array_number(array)], first)
    }

    fn listed_place(
        &mut self,
        (array, column): Address,
        half: usize,
        turn: &Turn,
        instance: &mut Instance,
    ) -> Value {
        let offset = (half as i64 * self.listed() + self.listed_before(column)) * SLOT;
        let read = || self.ins().uload32(FLAGS, turn.table, offset as i32);
        let slot = *instance.slots[column][half].get_or_insert_with(read);
        self.place(self.arrays[array_number(array)], slot)
    }

    fn load_twice(&mut self, place: Value) -> Value {
        let number = self.ins().load(F64, FLAGS, place, 0);
        self.ins().splat(F64X2, number)
    }

    fn load(&mut self, address: Address, turn: &Turn, instance: &mut Instance) -> Value {
        if address.0 == Array::Partials {
            let place = self
                .ins()
                .iadd_imm_s(turn.arrays[2], address.1 as i64 * NUMBER);
            return self.load_twice(place);
        }
        if self.columns[address.1] == Access::Consecutive {
            let place = self.first_place(turn.arrays, address);
            return match instance.paired {
                true => self.ins().load(F64X2, FLAGS, place, 0),
                false => self.load_twice(place),
            };
        }
        let place = self.listed_place(address, 0, turn, instance);
        let first = self.load_twice(place);
        if !instance.paired {
            return first;
        }
        let place = self.listed_place(address, 1, turn, instance);
        let second = self.ins().load(F64, FLAGS, place, 0);
        self.ins().insertlane(first, second, 1)
    }

    /// Stores or adds one number, or a pair.
    fn store(&mut self, place: Value, mut value: Value) {
        if self.routine.adds {
            let kind = self.builder().func.dfg.value_type(value);
            let old = self.ins().load(kind, FLAGS, place, 0);
            value = self.ins().fadd(value, old);
        }
        self.ins().store(FLAGS, value, place, 0);
    }

    fn value(&mut self, node: Node, turn: &Turn, instance: &mut Instance) -> Value {
        if let Some(value) = instance.nodes[node.index()] {
            return value;
        }
        let graph = &self.routine.graph;
        let value = if let Some(address) = self.routine.source(node) {
            self.load(address, turn, instance)
        } else if let Some(constant) = graph.as_constant(node) {
            self.operations.constant(constant)
        } else {
            let value = |&each: &Node| self.value(each, turn, instance);
            let arguments: Vec<_> = graph.arguments(node).iter().map(value).collect();
            self.operations
                .operation(graph, node, &arguments, instance.paired)
        };
        *instance.nodes[node.index()].insert(value)
    }

    /// One instance, or two at once. What a step reads and what it writes never overlap.
    fn instance(&mut self, turn: &mut Turn, paired: bool) {
        let mut instance = Instance {
            paired,
            nodes: self.fixed.clone(),
            slots: vec![[None; 2]; self.columns.len()],
        };
        let mut totals = 0..;
        for &(address @ (array, column), node) in &self.routine.stores {
            let value = self.value(node, turn, &mut instance);
            if array == Array::Partials {
                let number = self.ins().extractlane(value, 0);
                let offset = (column as i64 * NUMBER) as i32;
                self.ins().store(FLAGS, number, turn.arrays[2], offset);
                continue;
            }
            match self.columns[column] {
                Access::Fixed => {
                    let total = &mut turn.totals[totals.next().unwrap_or(0)];
                    *total = self.operations.builder.ins().fadd(*total, value);
                }
                Access::Consecutive => {
                    let place = self.first_place(turn.arrays, address);
                    let value = match paired {
                        true => value,
                        false => self.ins().extractlane(value, 0),
                    };
                    self.store(place, value);
                }
                // One half after the other, since both may be the same slot.
                Access::Listed => {
                    for half in 0..1 + usize::from(paired) {
                        let place = self.listed_place(address, half, turn, &mut instance);
                        let number = self.ins().extractlane(value, half as u8);
                        self.store(place, number);
                    }
                }
            }
        }
    }
}
