#let content = json(bytes(sys.inputs.content))
#let (ink, grey, blue, pale) = (rgb("#1c2430"), rgb("#59626e"), rgb("#0072b2"), rgb("#f1f7fb"))
#let lights = (red: (rgb("#b3261e"), white), amber: (rgb("#f5c04a"), ink), green: (rgb("#cdebdc"), ink))

#let margin = 18mm

#set document(title: content.title)
#set page(paper: "a4", margin: (x: margin, y: 20mm), footer: context {
  set text(7.5pt, fill: grey)
  content.title + h(1fr) + counter(page).display("1 / 1", both: true)
})
#set text(font: "DejaVu Sans", size: 8.8pt, fill: ink, lang: "en")
#set par(leading: 0.6em, spacing: 1em)
#show heading.where(level: 1): it => block(
  width: 100%, above: 1.6em, below: 1em, inset: (bottom: 5pt), stroke: (bottom: 1.2pt + ink), sticky: true,
  text(13.5pt, it.body),
)
#show heading.where(level: 2): it => block(above: 1.7em, below: 0.9em, sticky: true, text(10.5pt, it.body))

#let caption(words) = if words != "" { block(above: 0.6em, below: 1.3em, text(7.6pt, fill: grey, words)) }
#let panel(edge, fill, body, whole: true) = block(
  width: 100%, fill: fill, stroke: (left: 3pt + edge), inset: 9pt, breakable: not whole, body,
)

#let cell(each) = if each.parts != none {
  strong(each.parts.at(0) + ". ") + each.parts.at(1)
  if each.parts.at(2) != "" { linebreak() + text(fill: rgb("#00588a"), "Measured: " + each.parts.at(2)) }
} else if each.colour != none {
  let (fill, colour) = lights.at(each.colour)
  box(fill: fill, outset: (x: 3pt, y: 2pt), radius: 3pt, text(fill: colour, weight: "bold", each.text))
} else { each.text }

#let gutter = 4.5pt

// No word is cut, and the room that is left goes to the columns by the root of their longest entries.
#let widths-of(it, room) = {
  let widest(texts, bold) = calc.max(..texts.map(x => measure(if bold { strong(x) } else { x }).width)) + 2 * gutter + 1pt
  let bold = it.stressed.len() > 0
  let limits = it.columns.zip(it.longest, it.longest_words).map(((title, entries, words)) => {
    let least = calc.min(calc.max(widest(title.split(" "), true), widest(words, bold)), room / 3)
    (least, calc.max(least, widest(entries, bold), 0.7 * widest((title,), true)))
  })
  let at(level) = limits.map(((least, most)) => calc.max(least, calc.min(most, level * calc.sqrt(most.pt()))))
  let (low, high) = (0pt, room)
  for _ in range(16) {
    let middle = (low + high) / 2
    if at(middle).sum() > room { high = middle } else { low = middle }
  }
  at(low).map(width => width.pt() * 1fr)
}

#let grid-of(it) = {
  set text(size: if it.columns.len() > 7 { 6.8pt } else { 7.6pt })
  let is-long = it.rows.len() > 12 or it.longest.any(entries => entries.first().len() > 150)
  block(breakable: is-long, above: 1.1em, {
    context table(
      columns: widths-of(it, page.width - 2 * margin), inset: (x: gutter, y: 4pt),
      align: (x, y) => (if it.numeric.at(x) { right } else { left }) + (if y == 0 { bottom } else { top }),
      stroke: (x, y) => (bottom: if y == 0 { 0.7pt + ink } else { 0.4pt + rgb("#dde1e6") }),
      fill: (x, y) => if y - 1 in it.stressed { pale },
      table.header(..it.columns.map(strong)),
      ..it.rows.enumerate().map(((y, row)) => row.map(each => table.cell(
        breakable: each.text.len() > 1500, if y in it.stressed { strong(cell(each)) } else { cell(each) },
      ))).flatten(),
    )
    caption(it.caption)
  })
}

#let draw(it) = if it.kind == "Heading" {
  heading(level: 2, it.text)
} else if it.kind == "Text" {
  par(it.text)
} else if it.kind == "Headline" {
  panel(blue, pale, {
    block(below: 0.9em, text(fill: grey, weight: "bold", it.label))
    block(below: 1em, text(23pt, weight: "bold", it.figure))
    par(it.claim)
    if it.footnote != "" { par(text(7.8pt, fill: grey, it.footnote)) }
  })
} else if it.kind == "Notes" and it.items.len() > 0 {
  let items = list(spacing: 0.9em, ..it.items)
  if it.tone == "plain" { items } else if it.tone == "warning" {
    panel(rgb("#e69f00"), rgb("#fdf6e6"), items, whole: false)
  } else { panel(rgb("#d55e00"), rgb("#fcebe0"), strong(items), whole: false) }
} else if it.kind == "Table" {
  grid-of(it)
} else if it.kind == "Plot" {
  block(breakable: false, { image(bytes(it.svg), format: "svg", width: 100%, alt: it.caption); caption(it.caption) })
}

#block(below: 1em, text(17pt, weight: "bold", content.title))
#text(fill: grey, content.subtitle)

#for (number, section) in content.sections.enumerate() {
  if number == 1 or (number > 1 and section.blocks.len() > 12) { pagebreak(weak: true) }
  heading(level: 1, section.title)
  for each in section.blocks { draw(each) }
  if number == 0 and content.sections.len() > 5 {
    block(above: 2.5em, breakable: false, {
      set text(7.8pt, fill: grey)
      strong("Contents")
      outline(title: none, depth: 1)
    })
  }
}
