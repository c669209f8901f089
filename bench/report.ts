export interface Row {
  work: string;
  unit: string;
  ours: number;
  beside?: [name: string, figure: number];
  /** Of the ratio, or with nothing beside it, of our own figure. */
  target?: { atLeast: number } | { atMost: number };
}

const figure = (value: number): string => value.toLocaleString('en', { maximumSignificantDigits: 3 });

export const HEADING = '| Work | Sealwax | Beside | Ratio | Target |\n|---|---|---|---|---|';

export function line({ work, unit, ours, beside, target }: Row): string {
  const judged = beside ? ours / beside[1] : ours;
  const isMet = target && ('atLeast' in target ? judged >= target.atLeast : judged <= target.atMost);
  const goal = target && ('atLeast' in target ? `≥ ${target.atLeast}` : `≤ ${target.atMost}`);
  const cells = [
    work,
    figure(ours) + unit,
    beside ? `${beside[0]}: ${figure(beside[1])}${unit}` : '',
    beside ? figure(judged) : '',
    goal ? `${goal}, ${isMet ? 'met' : '**short**'}` : '',
  ];
  return `| ${cells.join(' | ')} |`;
}
