import { lengthPrefix, malformed, unsigned } from './binary.ts';
import type { Budget } from './limits.ts';
import { type Branch, type Condition, sum, sumOfLargest, totalWeight } from './model.ts';

interface Gain {
  weight: number;
  /** How much longer the branch is when fulfilled. It can be negative. */
  gain: number;
}

/**
 * A threshold's maxFulfillmentLength. The drafts give no formula, and the one in use is no upper
 * bound: it measures the ASN.1 layout. It is hashed into parents, so it must be reproduced exactly.
 */
export function thresholdLength(threshold: number, branches: Branch<Condition>[], budget: Budget): number {
  if (totalWeight(branches) < threshold) {
    throw malformed('fulfillment', `its branches together cannot reach the threshold of ${threshold}`);
  }
  const header = 4 + 1 + unsigned(branches.length).length;
  const unfulfilled = sum(branches.map(({ weight, child }) => (weight === 1 ? 1 : 5) + child.bytes.length));
  const gains = branches.map(({ weight, child }) => ({
    weight,
    gain: 2 + lengthPrefix(child.cost).length + child.cost - child.bytes.length,
  }));
  return header + unfulfilled + largestGain(threshold, gains, budget);
}

/** Over the minimal sets: those that reach the threshold and have no member to spare. */
function largestGain(threshold: number, branches: Gain[], budget: Budget): number {
  const heaviestFirst = branches.toSorted((a, b) => b.weight - a.weight);
  const heaviest = heaviestFirst[0]?.weight;
  if (heaviest !== undefined && heaviest === heaviestFirst.at(-1)?.weight) {
    return sumOfLargest(
      branches.map(({ gain }) => gain),
      Math.ceil(threshold / heaviest),
    );
  }
  // In this order a set is minimal exactly when its last member takes it to the threshold.
  // The problem contains subset sum, so the table can double with each branch: hence the budget.
  let table: Gain[] = [{ weight: 0, gain: 0 }];
  let largest = Number.NEGATIVE_INFINITY;
  for (const branch of heaviestFirst) {
    budget.spend('tableSteps', table.length);
    const extended: Gain[] = [];
    for (const row of table) {
      const weight = row.weight + branch.weight;
      const gain = row.gain + branch.gain;
      if (weight >= threshold) largest = Math.max(largest, gain);
      else extended.push({ weight, gain });
    }
    table = merge(table, extended);
  }
  return largest;
}

/** Of two tables in order of weight, keeping the larger gain for each weight. */
function merge(left: Gain[], right: Gain[]): Gain[] {
  const merged: Gain[] = [];
  let next = 0;
  for (const row of left) {
    let best = row;
    for (let other = right[next]; other && other.weight <= row.weight; other = right[++next]) {
      if (other.weight < row.weight) merged.push(other);
      else if (other.gain > row.gain) best = other;
    }
    merged.push(best);
  }
  return merged.concat(right.slice(next));
}
