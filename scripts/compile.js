// Compiles as `tsc` does, with the same flags, and writes the value of each numeric constant into the code that uses it.
//
// V8 reads an imported constant from memory at every use, and optimises nothing around its value. The engine's inner loops
// are full of such constants. Without their values, a first evaluation takes about a third longer.
import ts from 'typescript';

const OPERATORS = {
  '+': (a, b) => a + b,
  '-': (a, b) => a - b,
  '*': (a, b) => a * b,
  '/': (a, b) => a / b,
  '**': (a, b) => a ** b,
  '|': (a, b) => a | b,
  '<<': (a, b) => a << b,
};

const flags = ts.parseCommandLine(process.argv.slice(2)).options;
const { fileNames, options } = ts.getParsedCommandLineOfConfigFile('tsconfig.json', flags, ts.sys);
const builder = ts.createIncrementalProgram({ rootNames: fileNames, options });
const checker = builder.getProgram().getTypeChecker();

/** The value of an expression of numbers and constants. NaN for any other. */
function valueOf(node) {
  if (!node) return NaN;
  if (ts.isNumericLiteral(node)) return Number(node.text);
  if (ts.isParenthesizedExpression(node)) return valueOf(node.expression);
  if (ts.isPrefixUnaryExpression(node))
    return node.operator === ts.SyntaxKind.MinusToken ? -valueOf(node.operand) : NaN;
  if (!ts.isBinaryExpression(node)) return valueOf(definitionOf(node));
  const operands = [valueOf(node.left), valueOf(node.right)];
  return operands.includes(NaN) ? NaN : (OPERATORS[node.operatorToken.getText()]?.(...operands) ?? NaN);
}

/** The expression that defines a constant of a module, or a member of an object that is declared `as const`. */
function definitionOf(node) {
  if (ts.isPropertyAccessExpression(node)) {
    const object = definitionOf(node.expression);
    if (!object || !ts.isAsExpression(object) || !ts.isConstTypeReference(object.type)) return undefined;
    return object.expression.properties?.find(({ name }) => name?.text === node.name.text)?.initializer;
  }
  const symbol = ts.isIdentifier(node) && /^[A-Z]/.test(node.text) && checker.getSymbolAtLocation(node);
  const declared =
    symbol &&
    (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol).valueDeclaration;
  if (!declared || !(ts.getCombinedNodeFlags(declared) & ts.NodeFlags.Const)) return undefined;
  if (ts.isVariableDeclaration(declared)) return declared.initializer;
  return declared.parent.parent.initializer?.elements?.[declared.parent.elements.indexOf(declared)];
}

/** Whether a name in a function is read as a value, as opposed to being declared or naming a property. */
function isRead(node) {
  const { parent } = node;
  return (
    parent && parent.name !== node && parent.propertyName !== node && ts.findAncestor(node, ts.isFunctionLike)
  );
}

const emitted = [];

function inlineConstants(context) {
  const { factory } = context;
  const visit = (node) => {
    if (ts.isTypeNode(node)) return node;
    const value =
      (ts.isIdentifier(node) || ts.isPropertyAccessExpression(node)) && isRead(node) ? valueOf(node) : NaN;
    if (!Number.isFinite(value)) return ts.visitEachChild(node, visit, context);
    const magnitude = factory.createNumericLiteral(Math.abs(value));
    return value < 0 ? factory.createPrefixMinus(magnitude) : magnitude;
  };
  return (file) => (emitted.push(file), visit(file));
}

const errors = [
  builder.getOptionsDiagnostics(),
  builder.getSyntacticDiagnostics(),
  builder.getSemanticDiagnostics(),
].flat();
const emit = (program) => program.emit(undefined, undefined, undefined, false, { before: [inlineConstants] });
errors.push(...emit(builder).diagnostics);
// A constant's new value must also reach the files that have not changed.
if (emitted.length < fileNames.length && emitted.some(({ text }) => /^export const \[?[A-Z]/m.test(text)))
  emit(builder.getProgram());

const host = { getCanonicalFileName: String, getCurrentDirectory: process.cwd, getNewLine: () => '\n' };
process.stderr.write(ts.formatDiagnostics(errors, host));
process.exitCode = Number(errors.length > 0);
