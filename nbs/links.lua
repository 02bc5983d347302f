-- Links are written for the checkout, whose top pages lie beside nbs/. In the site they lie in it.
local top_pages = { ["README.md"] = "overview", ["CONTRIBUTING.md"] = "contributing", LICENSE = "licence" }

local function relocate(target)
  if target:match("^%a+:") then
    return target
  end
  local path, anchor = target:match("^([^#]*)(.*)$")
  local top_page = top_pages[path:match("[^/]*$")]
  if top_page then
    path = "/" .. top_page .. ".qmd"
  end
  return path:gsub("^nbs/", "") .. anchor:lower()
end

function Link(link)
  link.target = relocate(link.target)
  return link
end

function Image(image)
  image.src = image.src:gsub("^nbs/", "")
  return image
end

-- A top page has its title from its .qmd file.
function Header(header)
  if header.level == 1 and quarto.doc.input_file:match("%.qmd$") then
    return {}
  end
end
